"""Which process filters each sensor has a port to.

With c camps, a sensor's ports lead to the filter that tests it, then to those that test the other camps, and
for a model written by hand to c more in the same order, which each hear one camp alone.
"""

from collections import Counter
from dataclasses import dataclass

from phyauth._guards.witnesses.steps import MOST_CAMPS, deal
from phyauth._model import GaussMarkov, Site


@dataclass(frozen=True)
class Seat:
    camps: int
    filters: list[tuple[int, str]]  # in the order of its ports, each with its name in a stored state
    speakers: list[int]


def seats_of(site: Site, has_camps: bool, layers: int) -> list[Seat]:
    processes: dict[GaussMarkov, list[int]] = {}
    for index, sensor in enumerate(site.sensors):
        if model := site._model("process", sensor):
            processes.setdefault(model, []).append(index)
    seats, first = [Seat(1, [], [-1] * (MOST_CAMPS - 1))] * len(site.sensors), 0
    for number, (model, members) in enumerate(processes.items()):
        dealt = deal(model, [site.sensors[index] for index in members]) if has_camps else [0] * len(members)
        camps, sizes = max(dealt) + 1, Counter(dealt)
        names = [f"{number}", *(f"{number}/step {camp}" for camp in range(1, camps))]
        names += [f"{number}/level {camp}" for camp in range(camps if camps > 1 and layers > 1 else 0)]
        sole = {camp: index for index, camp in zip(members, dealt, strict=True) if sizes[camp] == 1}
        for index, own in zip(members, dealt, strict=True):
            order = [(own + k) % camps for k in range(MOST_CAMPS)]
            places = [layer + camp for layer in range(0, len(names), camps) for camp in order[:camps]]
            speakers = [sole.get(camp, -1) for camp in order[1:]]
            seats[index] = Seat(camps, [(first + place, names[place]) for place in places], speakers)
        first += len(names)
    return seats
