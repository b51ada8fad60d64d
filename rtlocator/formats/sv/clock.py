"""From a sample counter that restarts every second to a sample's number since 1970.

The counter is trusted wherever it runs on, so a backlog or a fast replay keeps its time axis. Only the first
second, and the length of an outage, come from refrTm or else from the time of arrival. A second that was
taken from stale frames is put right once the backlog has drained.
"""

from rtlocator.formats.sv.rate import COUNTER_SPAN
from rtlocator.model.block import NS_PER_S

_RUNS_ON_S = 0.05  # a step of the counter up to this is loss or reordering, not an outage
SILENCE_NS = 750_000_000  # from here on, a pause may hide a whole turn of the counter
_STEADY_NS = 100_000_000  # what a network and a busy receiver add to the delay from one batch to the next
_REFRESH_TOLERANCE_NS = 2_000_000  # refrTm may stamp the frame and not the sample, and a frame holds up to eight
_PACE_WINDOW_NS = 400_000_000  # two of a bridge's longest batches
_PACE_TOLERANCE_NS = 20_000_000  # a backlog that drains 5 % faster than it fills does not pass for steady
_LAG_HELD_NS = 5 * NS_PER_S  # longer than a congested link stays at one delay


class SampleClock:
    def __init__(self, rate: int, *, free_running: bool, exact_arrivals: bool) -> None:
        self.rate = rate
        self.free_running = free_running  # the counter does not restart on the second
        self._exact_arrivals = exact_arrivals  # a capture's are; a busy receiver's may be seconds late
        self._next: int | None = None
        self._next_count = 0
        self._delay_ns = 0  # the usual time from a sample to its arrival, clock error included
        self._arrival_ns = 0
        self._refresh_ns = 0
        self._pace = _Pace()

    def time_ns(self, number: int) -> int:
        return (2 * number * NS_PER_S + self.rate) // (2 * self.rate)

    def place(self, count: int, size: int, arrival_ns: int, refresh_ns: int) -> int:
        """The number of the first of `size` consecutive samples, the last of which came at `arrival_ns`."""
        first_arrival_ns = arrival_ns - size * NS_PER_S // self.rate
        by_refresh_time = self._by_refresh_time(count, refresh_ns) if refresh_ns else None
        number = self._by_counter(count, first_arrival_ns) if by_refresh_time is None else by_refresh_time
        delay_ns = first_arrival_ns - self.time_ns(number)
        if self._next is None:
            self._delay_ns = delay_ns
        elif by_refresh_time is None:
            number += self._seconds_off(delay_ns, arrival_ns) * self.rate
        self._next, self._next_count, self._arrival_ns = number + size, count + size, arrival_ns
        return number

    def regain_sync(self, count: int) -> int:
        """By how many samples the counter jumped. What a drifting counter taught of the delay no longer holds."""
        jump = 0 if self._next is None else self._nearest(count, self._next) - self._next
        if abs(jump) > _RUNS_ON_S * self.rate:
            self._next, self._delay_ns, self._pace = None, 0, _Pace()
        return jump

    def _by_refresh_time(self, count: int, refresh_ns: int) -> int | None:
        stuck, self._refresh_ns = refresh_ns == self._refresh_ns, refresh_ns
        number = self._nearest(count, refresh_ns * self.rate // NS_PER_S)
        if stuck or self.free_running or abs(self.time_ns(number) - refresh_ns) > _REFRESH_TOLERANCE_NS:
            return None
        return number

    def _by_counter(self, count: int, arrival_ns: int) -> int:
        by_arrival = (arrival_ns - self._delay_ns) * self.rate // NS_PER_S
        if self._next is None:
            return by_arrival if self.free_running else self._nearest(count, by_arrival)
        silent = arrival_ns - self._arrival_ns > SILENCE_NS
        if self.free_running:
            step = (count - self._next_count + COUNTER_SPAN // 2) % COUNTER_SPAN - COUNTER_SPAN // 2
            if abs(step) <= _RUNS_ON_S * self.rate:
                return self._next + step
            return self._next if count == 0 and not silent else max(by_arrival, self._next + 1)
        number = self._nearest(count, self._next)
        runs_on = abs(number - self._next) <= _RUNS_ON_S * self.rate
        if runs_on and not (silent and (self._exact_arrivals or number != self._next)):
            return number
        later = self._nearest(count, by_arrival)
        if runs_on and abs(later - by_arrival) * NS_PER_S > _STEADY_NS * self.rate:
            return number  # the silence was no whole number of seconds: a stall, not an outage
        return max(number, later)

    def _nearest(self, count: int, number: int) -> int:
        half = self.rate // 2
        nearest = number + (count - number + half) % self.rate - half
        if count + COUNTER_SPAN < self.rate:  # the 16-bit counter may have overflowed within the second
            other = number + (count + COUNTER_SPAN - number + half) % self.rate - half
            return min(nearest, other, key=lambda candidate: abs(candidate - number))
        return nearest

    def _seconds_off(self, delay_ns: int, arrival_ns: int) -> int:
        """By how many whole seconds the axis is wrong, once frames come at their own pace again.

        No sample arrives before it is taken, so an axis ahead of the arrivals was started on stale frames. One that
        lags may only have a slow link: it moves when the lag has held for long at whole seconds, as after an outage
        that the counter hid.
        """
        settled_ns = self._pace.settled_delay_ns(delay_ns, arrival_ns)
        if settled_ns is None:
            return 0
        lag_ns, seconds = settled_ns - self._delay_ns, 0
        if lag_ns < -2 * _STEADY_NS and not self._exact_arrivals:  # in a file, the step back would lose samples
            seconds = min(0, round(settled_ns / NS_PER_S))
        elif lag_ns > 2 * _STEADY_NS:
            if arrival_ns - self._pace.steady_since_ns < _LAG_HELD_NS:
                return 0
            whole = round(lag_ns / NS_PER_S)
            seconds = whole if abs(lag_ns - whole * NS_PER_S) < _STEADY_NS else 0
        self._delay_ns = settled_ns - seconds * NS_PER_S
        if seconds:
            self._pace = _Pace()
        return seconds


class _Pace:
    """Tells a backlog, whose delay shrinks or grows, from frames that come as they are taken."""

    def __init__(self) -> None:
        self.steady_since_ns = 0
        self._began_ns: int | None = None
        self._least_ns = 0  # queues only add to a delay, so the least in a window is the truest
        self._least_before_ns: int | None = None

    def settled_delay_ns(self, delay_ns: int, arrival_ns: int) -> int | None:
        """At the end of each window whose delay is that of the one before."""
        if self._began_ns is None:
            self._began_ns, self._least_ns = arrival_ns, delay_ns
        self._least_ns = min(self._least_ns, delay_ns)
        if 0 <= arrival_ns - self._began_ns < _PACE_WINDOW_NS:
            return None
        began_ns, before_ns = self._began_ns, self._least_before_ns
        self._began_ns, self._least_before_ns = None, self._least_ns
        if before_ns is not None and abs(self._least_ns - before_ns) < _PACE_TOLERANCE_NS:
            return self._least_ns
        self.steady_since_ns = began_ns
        return None
