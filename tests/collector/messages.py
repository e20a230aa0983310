"""Simulated messages with only the fields that the collector looks at."""


def vehicles(number):
    return [{"timestamp": number, "rsuName": "simulated", "bsmJson": {"coreData": {"id": number}}}]


def walkers(number):
    return [{"timestamp": number, "rsuName": "simulated", "psmJson": {"id": number}}]


def signal(intersection):
    return {"receivedTimestamp": 1, "spat": {"intersections": [{"id": {"id": intersection}, "states": []}]}}


def lanes(intersection):
    return {"msgIssueRevision": 1, "intersections": [{"id": {"id": intersection}, "laneSet": []}]}


FRAME_OF = {"bsm": vehicles, "psm": walkers, "spat": signal}
