"""Fuzzes classic SPL. See harness.py."""

from tests.fuzz.harness import check_program, fuzz

SEEDS = [
    "; c\n(define A (compose (tensor (F 2) (I 2)) (T 4 2) (L 4 2)))\n#subname k\n(direct-sum A (J 3))",
    "#datatype real\n#unroll on\n(matrix ((1 -2/3) (sqrt(2) cos(pi/5))))",
    "(tensor (diagonal (w(8,3) (1, -2) 1e-3 (1 + 2)*3)) (permutation (3 1 2)) (matrix (1 2) (3 4)))",
]
WORDS = (
    "(define (compose (tensor (direct_sum (direct-sum (diagonal (matrix (permutation (F (I (J (L (T "
    "w( sqrt( sin( exp( pi #subname #datatype #codetype real complex"
)

if __name__ == "__main__":
    fuzz("spl", check_program, SEEDS, WORDS.split())
