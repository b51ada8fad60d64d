"""From a sample counter that restarts every second to a sample's number since 1970.

The counter is trusted wherever it runs on, so a backlog or a fast replay keeps its time axis. Only the first
second, and the length of an outage, come from refrTm or else from the time of arrival.
"""

from rtlocator.formats.sv.rate import COUNTER_SPAN
from rtlocator.model.block import NS_PER_S

_RUNS_ON_S = 0.05  # a step of the counter up to this is loss or reordering, not an outage
_SILENCE_NS = 750_000_000
_STEADY_NS = 100_000_000
_REFRESH_TOLERANCE_NS = 2_000_000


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
        self._lagging: tuple[int, int] | None = None  # since when, and by how much

    def time_ns(self, number: int) -> int:
        return (2 * number * NS_PER_S + self.rate) // (2 * self.rate)

    def place(self, count: int, size: int, arrival_ns: int, refresh_ns: int) -> int:
        """The number of the first of `size` consecutive samples, the last of which came at `arrival_ns`."""
        first_arrival_ns = arrival_ns - size * NS_PER_S // self.rate
        number = self._by_refresh_time(count, refresh_ns) if refresh_ns else None
        if number is None:
            number = self._by_counter(count, first_arrival_ns)
        delay_ns = first_arrival_ns - self.time_ns(number)
        if self._next is None:
            self._delay_ns = delay_ns
        elif abs(delay_ns - self._delay_ns) < 2 * _STEADY_NS:
            self._delay_ns += (delay_ns - self._delay_ns) // 64
            self._lagging = None
        elif not refresh_ns:
            number += self._missed_seconds(delay_ns - self._delay_ns, arrival_ns) * self.rate
        self._next, self._next_count, self._arrival_ns = number + size, count + size, arrival_ns
        return number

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
        silent = arrival_ns - self._arrival_ns > _SILENCE_NS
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

    def _missed_seconds(self, lag_ns: int, arrival_ns: int) -> int:
        """A backlog shrinks or grows. A lag that holds at whole seconds was an outage that the counter hid."""
        seconds = round(lag_ns / NS_PER_S)
        if seconds < 1 or abs(lag_ns - seconds * NS_PER_S) > _STEADY_NS:
            self._lagging = None
        elif self._lagging is None or self._lagging[1] != seconds:
            self._lagging = (arrival_ns, seconds)
        elif arrival_ns - self._lagging[0] > 5 * NS_PER_S:
            self._lagging = None
            return seconds
        return 0
