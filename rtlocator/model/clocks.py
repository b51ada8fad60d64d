"""What recorders' clocks differ by."""

from rtlocator.model.block import NS_PER_S

TIME_ZONE_NS = 900 * NS_PER_S  # every zone is a whole number of quarter hours from UTC
SAME_EVENT_NS = NS_PER_S // 4  # a weak end may notice only the trip; no breaker recloses this fast
