"""What agencies' words for road users, movements and speed ranges mean."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from vttsi_pipeline.ingest.names import key, speed_unit_in, without_speed_unit, words
from vttsi_pipeline.ingest.values.time.calendar_text import plain

_PEDESTRIAN = (
    r"peds?|pedestrians?|persons?|people|walkers?|walking|foot|pietons?|peaton(es)?|fuss(gae?nger|verkehr|gehende)?"
    r"|voetgangers?|pedoni|pedestres?|vianants?"
)
_BICYCLE = (
    r"bikes?|bicycles?|bicyclists?|cyclists?|cycles?|cycling|pedalcycl\w+|pedacycl\w+|ebikes?|velos?|rad"
    r"|fahrrad(er)?|rad(fahrer|fahrende|verkehr)|cyclistes?|bicyclettes?|ciclistas?|bicicletas?"
    r"|pushbikes?|pcl|fiets(en|ers)?|bicis?|biciclette|cykl[ae]r"
)
_OTHER_VRU = r"vrus?|e?scooters?|wheelchairs?|skateboards?|micromobility|nonmotori\w+"
_CARS = r"cars?|autos?|passenger|lights?|pkw|voitures?|coches?"
_ANY_VEHICLE = r"vehs?|vehicles?|vehicules?|vehiculos?|kfz|motor(i[sz]ed|ists?)?"
_MINOR_VEHICLE = (
    r"trucks?|bus|buses|coach(es)?|vans?|mediums?|heavy|heavies|hgvs?|lgvs?|ogv|psv|mcl|lorry|lorries"
    r"|motor(?!i[sz]ed|ist)\w+|mopeds?|taxis?|suv|pickups?|semis?|trailers?|articulated|axles?|axl|classed"
    r"|unclassified|camions?|lkw"
)
_VEHICLE = f"{_CARS}|{_ANY_VEHICLE}|{_MINOR_VEHICLE}"
_CLASSES = {"bicycle": _BICYCLE, "pedestrian": _PEDESTRIAN, "vru": _OTHER_VRU, "vehicle": _VEHICLE}
_TURN = re.compile(
    r"([nsew]{1,2}b)?(l|r|u|lt|rt|ut|left|right)|utu?rns?|(left|right)turns?|gauche|droite|rechts|izquierda|derecha"
)
_THROUGH = re.compile(r"([nsew]{1,2}b)?(t|th|thru)|through|straight|ahead|geradeaus")
_DIRECTION = re.compile(
    r"[nsew]|[ns]?[nsew]b(l|t|r|u|lt|rt|ut|th)?|(north|south|east|west){1,2}(bound)?|inbound|outbound|in|out"
)
_MOVEMENT = re.compile(r"([nsew]b|[ns][ew])[ltru]\d?")
# Detections that a camera could put on no leg. They are often the same vehicles, seen again.
_UNASSIGNED = re.compile(r"unassigned|undefined")
_BOUND = re.compile(r"(?i)(?<![a-z])([nsew]b|(north|south|east|west|in|out)bound)(?![a-z])")
_CROSSING = re.compile(r"[nsew]x")
_LANE = re.compile(r"lane|channel|detector|class")
_TOTAL = re.compile(r"total|totals|sum|all|combined|both|gesamt|summe")
_FILLER = re.compile(
    r"appr?|approach|leg|from|turns?|bound|counts?|vol|volumes?|on|road|crosswalk|cw|ccw|other|and|not|single"
    r"|unit|goods|long|tire|double|multi|hard|bear|int|intersection|grand|crossings?|xing|side|pedal|\d+"
)
# What a title says besides its class, as in "Groups Printed - Bikes" or "Bicycle Volume Report".
_OF_A_TITLE = re.compile(
    r"groups?|printed|report|study|survey|traffic|data|type|mode|only|movements?|turning|of|hourly"
)
_NO_COUNT = re.compile(
    r"wait\w*|delays?|speeds?|time|secs?|seconds|ms|phases?|calls?|signals?|lanes|width|length|id|code|flag|pct|share"
    r"|rate|ratio|aadt|adt|avg|average|mean|median|max|min|has|is|index|score|factor|phf|pc[ue]s?|hour(ly)?|hr|rolling"
    r"|peak|cumulative|daily|day|year|month|week|occ|occupancy|temp\w*|gap|headway|button|actuations?|crash(es)?"
    r"|green|facility|status|limit|conflicts?"
)
_EXCEPTION = re.compile(r"(?i)(?<![a-z])(with|without|no|incl\w*|excl\w*)(?![a-z]).*")
_NUMBER = r"\d+(?:[.,]\d+)?"


def classes_in(text: str) -> list[str]:
    """Which of bicycle, pedestrian, vru and vehicle a label names."""
    text = re.sub(r"(?i)motor[ -]?(?=bike|cycle|scooter|ized|ised)", "motor", text)
    text = re.sub(r"(?i)non[ -]?motor", "nonmotor", text)
    tokens = (*words(text), *words(text.lower()))
    return [name for name, pattern in _CLASSES.items() if any(re.fullmatch(pattern, word) for word in tokens)]


@lru_cache(maxsize=4096)
def class_of(text: str) -> str | None:
    found = classes_in(text)
    if "bicycle" in found and "pedestrian" in found:
        return "vru"
    return found[0] if found else None


def classes_named(title: str) -> list[str]:
    """As `classes_in`, for the name of a sheet or file: "TMC with bikes" is no table of bicycles."""
    return classes_in(_EXCEPTION.sub("", title))


def is_class_label(text: str) -> bool:
    """Whether it names road users and nothing else. "Bicycles on Road" does, and "Walker Road" is a street."""
    found = words(text)
    is_street = found[-1:] == ("road",) and "on" not in found
    is_known = (class_of(word) or _FILLER.fullmatch(word) or _OF_A_TITLE.fullmatch(word) for word in found)
    return not is_street and all(is_known) and class_of(text) is not None


def _has(pattern: str | re.Pattern[str], text: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(text))


def names_cars(text: str) -> bool:
    return _has(_CARS, text) and not _has("goods", text)


def is_minor_class(text: str) -> bool:
    """Whether it names vehicles that cannot be all the traffic, such as trucks."""
    return _has(_MINOR_VEHICLE, text) and not names_cars(text)


def names_a_total(text: str) -> bool:
    return _has(_TOTAL, text)


def is_no_count(header: str) -> bool:
    """Whether it names another quantity, as "Ped wait time" and "Hourly total" do."""
    return _has(_NO_COUNT, header)


def part_named(title: str) -> frozenset[str]:
    """The words by which a sheet's title names some of a site's traffic. "Vehicles" and "Sheet1" have none."""
    found = words(_EXCEPTION.sub("", title))
    named = {word for word in found if class_of(word) and not re.fullmatch(_ANY_VEHICLE, word)}
    named |= {word for word in found if _DIRECTION.fullmatch(word) and (word[1:] or not found[1:])}
    named |= {" ".join(pair) for pair in pairwise(found) if _LANE.fullmatch(pair[0]) and pair[1].isdigit()}
    kinds = {"road", "crosswalk", "single", "goods", "ogv"}.intersection(found) if named else set()
    if "ogv" in kinds:
        named = named - {"ogv"} | {key(title)}
    # "Light Goods Vehicles" are no part of "Lights", nor "Single-Unit Trucks" of "Trucks".
    return frozenset([" ".join(sorted(named | kinds))] if kinds else named)


def kind_of_label(label: str) -> str | None:
    """The field whose values are such as this: class, movement or approach."""
    found = [word for word in words(label) if not _FILLER.fullmatch(word)]
    if is_class_label(label):
        return "class"
    if found and all(map(_DIRECTION.fullmatch, found)) and not _MOVEMENT.fullmatch(key(label)):
        return "approach"
    is_known = (any(each.fullmatch(word) for each in (_TURN, _THROUGH, _DIRECTION)) for word in found)
    return "movement" if found and all(is_known) else None


def turns(movement: str) -> float:
    """1 for a turn, NaN for a number, which could be any movement, and 0 for the rest, which go through."""
    if re.fullmatch(_NUMBER, movement):
        return math.nan
    return float(any(_TURN.fullmatch(word) for word in (*words(movement), key(movement))))


def leg_and_movement(label: str) -> tuple[str, str] | None:
    """Gives "nb" and "left" for "NBL" or "NB Left", and None for any other column."""
    pattern = r"(.*?[nsew]b|.+ ) ?(l|t|r|left|thru|through|right)"
    found = re.fullmatch(pattern, " ".join(words(label)))
    return found and (found[1].strip(), {"l": "left", "t": "through", "r": "right"}[found[2][0]])


class CountColumn(NamedTuple):
    """What a header such as "NB Trucks Left" says of the counts below it."""

    road_user: str
    is_turn: bool
    # Whether it names a movement, a class, and a direction or lane. Sums are taken at one level of detail.
    detail: tuple[bool, bool, bool]
    is_total: bool


def describe_count_columns(names: Sequence[str], groups: Sequence[str]) -> list[CountColumn | None]:
    # NET is north-eastbound through, but only among other movements: alone it is a word.
    if sum(bool(_MOVEMENT.fullmatch(key(name))) for name in names) >= 2:
        names = [
            re.sub(r"(?i)^([ns][ew])([ltru]\d?)$", lambda m: f"{m[1]}b {m[2]}".lower(), name)
            for name in names
        ]
    found = [_describe(name, group) for name, group in zip(names, groups, strict=True)]
    if any(each and "axl" in key(name) for name, each in zip(names, found, strict=True)):
        # In the axle classes of tube counters, "Bikes" are motorcycles.
        return [each and each._replace(road_user="vehicle") for each in found]
    return found


def _is_group_of_totals(name: str) -> bool:
    """As "All Vehicles" is, and "All Saints Road" is not."""
    known = f"{_TOTAL.pattern}|{_FILLER.pattern}|{_ANY_VEHICLE}|approaches|legs|directions"
    return names_a_total(name) and all(re.fullmatch(known, word) for word in words(name))


@lru_cache(maxsize=4096)
def _describe(header: str, group: str) -> CountColumn | None:
    header = re.sub(
        r"(?i)(#|\bno\.?) ?(?=\d)", " ", header
    )  # "Class #2" is a class, but "Veh. No." numbers the rows.
    own, tokens = words(header), (*words(header), *words(group))
    vocabulary = (_TURN, _THROUGH, _DIRECTION, _CROSSING, _LANE, _TOTAL)
    telling = [word for word in own if any(each.fullmatch(word) for each in vocabulary) or class_of(word)]
    if _has(_UNASSIGNED, group):
        return None
    if not telling or not all(word in telling or _FILLER.fullmatch(word) for word in own):
        return None

    def has(pattern: re.Pattern[str], among: tuple[str, ...] = own) -> bool:
        return any(map(pattern.fullmatch, among))

    # A group is often a street, and "Park Walk" names no pedestrians, so it must be a class and no more.
    levels = group.split("\n")
    road_user = class_of(header) or class_of(" ".join(filter(is_class_label, levels)))
    road_user = road_user or ("vru" if has(_CROSSING) else None)
    is_placed = has(_DIRECTION, tokens) or has(_CROSSING) or (has(_LANE) and own[-1].isdigit())
    is_movement = has(_TURN) or has(_THROUGH)
    # A leg may go by its street alone.
    is_placed |= is_movement and any(each and not is_class_label(each) for each in levels)
    detail = (is_movement, road_user is not None, is_placed)
    if not any(detail) and not has(_TOTAL):
        return None
    is_total = has(_TOTAL) or any(map(_is_group_of_totals, levels))
    return CountColumn(road_user or "", has(_TURN), detail, is_total)


class SpeedRange(NamedTuple):
    low: float
    # Infinite for an open top range.
    high: float
    unit: str | None


def split_direction(header: str) -> tuple[str, str]:
    """Gives "20-25 mph" and "NB" for "20-25 mph - NB"."""
    found = _BOUND.search(header)
    return (_BOUND.sub("", header).strip(" -_:"), found[0]) if found else (header, "")


def speed_range(label: str) -> SpeedRange | None:
    """Reads 20-25 mph, >20 to 25, spd_20_25, <15, >75, 91+ and their like."""
    text = re.sub(r"^(speeds?|spd|vol|bin|v|s)[ _]?|[()\[\]]", "", plain(without_speed_unit(label))).strip(
        " _"
    )
    numbers = [float(number.replace(",", ".")) for number in re.findall(_NUMBER, text.replace(", ", " "))]
    rest = re.sub(rf"{_NUMBER}|[ _=]", "", text)
    if (
        len(numbers) == 2
        and re.fullmatch(r">?(-|\u2013|\u2014|to|,|\.\.)?<?", rest)
        and numbers[0] < numbers[1]
    ):
        # Counters close their top range with a speed that nothing reaches.
        return SpeedRange(numbers[0], math.inf if numbers[1] >= 250 else numbers[1], speed_unit_in(label))
    if len(numbers) == 1 and re.fullmatch(r"[>≥+]|gt|over|above|plus|and(over|up|above)|ormore", rest):
        return SpeedRange(numbers[0], math.inf, speed_unit_in(label))
    if len(numbers) == 1 and re.fullmatch(r"[<≤]|lt|under|below|upto|orless|andunder", rest):
        return SpeedRange(0, numbers[0], speed_unit_in(label))
    return None
