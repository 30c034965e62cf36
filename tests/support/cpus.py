"""CPU profiles for tests: the shipped ones with other figures."""

import json
import random

from tpcc.kernel.options import CpuFile
from tpcc.machine.profile_json import parse_profile, profile_text
from tpcc.machine.profiles import profile_of, shipped, shipped_names

# Changing one of these alone would damage a profile.
SHAPE_FIELDS = ("format", "bits", "bytes", "ways", "line")


def document_of(name):
    return json.loads(profile_text(shipped(name)))


def numbers_in(value):
    """Each number of a document, as the object that holds it and its key."""
    if isinstance(value, list):
        for item in value:
            yield from numbers_in(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from [(value, key)] if isinstance(item, int | float) else numbers_in(item)


def random_profile(seed):
    """The text of a profile whose figures are up to four times as large or as small as a shipped one's."""
    rng = random.Random(f"profile {seed}")
    document = document_of(rng.choice(shipped_names())) | {"name": f"random {seed}", "models": []}
    for record, key in numbers_in(document):
        if key not in SHAPE_FIELDS and record[key]:
            scaled = record[key] * 4 ** rng.uniform(-1, 1)
            # A whole number may be one that must stay whole.
            record[key] = max(1, round(scaled)) if isinstance(record[key], int) else round(scaled, 3)
    return profile_text(parse_profile(json.dumps(document)))


def with_small_caches(choice):
    """The profile of that value of the option `cpu`, with caches so small that small formulas crowd them."""
    document = json.loads(profile_text(profile_of(choice or "generic"))) | {"name": "small caches"}
    for caches in filter(None, (core["caches"] for core in document["cores"])):
        caches["line"] = 16
        for number, level in enumerate(caches["levels"][:-1]):
            level.update(bytes=128 * 16**number, ways=2)
    return CpuFile(json.dumps(document))


def draw_cpu(seed):
    """A value for the option `cpu`."""
    rng = random.Random(f"cpu {seed}")
    return rng.choice([None, rng.choice(shipped_names()), CpuFile(random_profile(seed))])
