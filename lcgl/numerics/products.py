"""Matrix products so small that BLAS would spend as long on rearranging them as on the sums."""

from lcgl.numerics.compiled import Floats
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import load, repeated, store


@in_place
def multiply_lanes(
    left: Floats, right: Floats, source: int, out: Floats, target: int, adding: bool
) -> None:
    """Set, or add to, out[:, target:] the product of `left` and right[:, source:], lanes wide.

    Three rows at a time fill the registers of most processors. Any beyond the last repeat it.
    """
    last = len(left) - 1
    for a in range(0, len(left), 3):
        b, c = a + (a < last), (a + 2 if a + 2 < last else last)
        first = second = third = repeated(0.0)
        if adding:
            first, second = load(out, (a, target)), load(out, (b, target))
            third = load(out, (c, target))
        for j in range(left.shape[1]):
            lanes = load(right, (j, source))
            first += left[a, j] * lanes
            second += left[b, j] * lanes
            third += left[c, j] * lanes
        store(out, (a, target), first)
        store(out, (b, target), second)
        store(out, (c, target), third)
