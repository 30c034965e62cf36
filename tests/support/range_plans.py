"""Makes the planner in C take every way that it has, at small sizes, by giving it random costs."""

import re

_SCRAMBLE = """
static uint32_t drawn(uint32_t *state, uint32_t bound)
{
    *state = *state * 1664525u + 1013904223u;
    return (*state >> 8) % bound;
}

static void scramble(uint32_t seed)
{
    enum { PASSES = sizeof k0_tp_tile_ticks / sizeof *k0_tp_tile_ticks };
    static unsigned short usual[PASSES];
    static int is_saved;
    const uint32_t spread = drawn(&seed, 8);
    for (int i = 0; i < PASSES; i++) {
        if (!is_saved) usual[i] = k0_tp_tile_ticks[i];
        const uint32_t ticks = (uint32_t)usual[i] << drawn(&seed, spread + 1);
        k0_tp_tile_ticks[i] = (unsigned short)(ticks < 0xFFFF ? ticks : 0xFFFF);
    }
    is_saved = 1;
    for (size_t i = 0; i < sizeof k0_tp_machines / sizeof *k0_tp_machines; i++) {
        k0_tp_machine *m = k0_tp_machines + i;
        m->step_ticks = (unsigned char)(drawn(&seed, 256) >> drawn(&seed, 8));
        long bytes = 32;
        for (int level = 0; level < 3; level++) {
            m->cache_bytes[level] = bytes <<= 1 + drawn(&seed, level ? 4 : 9);
            m->line_ticks[level + 1] = (unsigned short)(m->line_ticks[level] + (1u << drawn(&seed, 11)));
            m->run_ticks[level + 1] = (unsigned short)(drawn(&seed, 2) << drawn(&seed, 10));
        }
    }
}
"""


def with_random_costs(source):
    """For a `Driver` that is built with -DSCRAMBLED. Each call's seed then decides its costs."""
    source, count = re.subn(r"static const (?=.* k0_tp_(tile_ticks|machines)\[\] =)", "static ", source)
    assert count == 2
    return source + _SCRAMBLE
