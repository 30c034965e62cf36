"""Complex and real transforms of powers of two against the fastest peer.

A run of every case against every peer draws the README's plot. Any other run draws build/speed.png.
"""

from harness.against_peers import COMPLEX_POWERS, REAL_POWERS, compare, has_every_peer
from harness.headline_plot import draw
from harness.peers import BUILD, cpu_name
from harness.report import Report
from tpcc.backends.isa.targets import resolve_target

PUBLISHED = BUILD.parent / "docs" / "images" / "speed.png"


def main() -> None:
    if results := compare(Report(__doc__), COMPLEX_POWERS, REAL_POWERS):
        is_whole = len(results) == len(COMPLEX_POWERS + REAL_POWERS) and has_every_peer()
        path = PUBLISHED if is_whole else BUILD / PUBLISHED.name
        draw(results, f"Default plans on one core: {cpu_name()}, {resolve_target('native')}", path)
        print(f"\nThe plot is {path.relative_to(BUILD.parent)}.\n")


if __name__ == "__main__":
    main()
