"""The one calling convention that templates/entries.c.j2 gives to kernels of any signature."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import _cffi_backend
import cffi

# `step` calls the kernel once. It ignores the _im pointers unless the layout is split.
# `batch` calls it on vectors that lie one after another. A split vector has its re parts, then its im parts.
# `strided` is the kernel's own NAME_batch. The pointer is NULL for a function that the kernel lacks.
#
# An operator may have arguments after x. Their pointers follow those of the params in `params`, and `others`
# has a step and a stride for each in turn. Such a kernel has no `batch`, but it always has `strided`. If it
# lacks NAME_batch, its `strided` is a loop over the vectors, and all strides must be 1.
#
# Only a family over a range has the last three functions. They serve any of its members.
ENTRY_TYPE = """\
typedef void (*tpcc_runtime_step)(void *y, void *y_im, const void *x, const void *x_im, void **params,
                                  void *work);
typedef void (*tpcc_runtime_strided)(void *y, void *y_im, const void *x, const void *x_im, void **params,
                                     void *work, size_t count, ptrdiff_t y_step, ptrdiff_t x_step,
                                     ptrdiff_t y_stride, ptrdiff_t x_stride, const ptrdiff_t *others);
typedef struct {
    void (*init)(void *work);
    tpcc_runtime_step step;
    int (*batch)(void *y, const void *x, void **params, void *work, size_t count);
    void (*prepare)(void **params, void *work);
    tpcc_runtime_step prepared_step;
    int (*prepared_batch)(void *y, const void *x, void **params, void *work, size_t count);
    tpcc_runtime_strided strided, prepared_strided;
    void (*reset)(void *work);
    size_t (*push)(void *y, void *y_im, const void *x, const void *x_im, void *work, size_t count);
    size_t (*flush)(void *y, void *y_im, void *work);
    size_t (*bound)(size_t count);
    size_t (*work_bytes)(long n);
    int (*init_member)(void *work, long n);
    int (*member_batch)(size_t y_bytes, size_t x_bytes, void *y, const void *x, void **params, void *work,
                        size_t count);
} tpcc_runtime_entry;"""

ffi = cffi.FFI()
ffi.cdef(
    ENTRY_TYPE
    + """
    const tpcc_runtime_entry *tpcc_runtime_entries(void);
    void tpcc_runtime_repeat(tpcc_runtime_step step, void *y, void *y_im, const void *x, const void *x_im,
                             void **params, void *work, size_t calls);
    void tpcc_runtime_repeat_strided(tpcc_runtime_strided strided, void *y, void *y_im, const void *x,
                                     const void *x_im, void **params, void *work, size_t count,
                                     ptrdiff_t y_step, ptrdiff_t x_step, ptrdiff_t y_stride,
                                     ptrdiff_t x_stride, const ptrdiff_t *others, size_t calls);
    int omp_get_max_active_levels(void);
    void omp_set_max_active_levels(int levels);
    """
)
# Quicker than `ffi.from_buffer` and `ffi.new`, which are Python wrappers around the same C code.
_bare_ffi: Any = _cffi_backend.FFI()
from_buffer: Any = _bare_ffi.from_buffer
new_pointers: Any = partial(_bare_ffi.new, _bare_ffi.typeof("void *[]"))


class BatchLayout(NamedTuple):
    """The last arguments of a strided call. Steps and strides count elements."""

    vectors: int = 1
    y_step: int = 0
    x_step: int = 0
    y_stride: int = 1
    x_stride: int = 1
    others: tuple[int, ...] = ()
    """The step and the stride of each argument after x."""

    @staticmethod
    def of(vectors: int, steps: Sequence[int], strides: Sequence[int]) -> BatchLayout:
        """From a step and a stride for y, and for each argument."""
        others: tuple[int, ...] = ()
        for number in range(2, len(steps)):
            others += steps[number], strides[number]
        return BatchLayout(vectors, steps[0], steps[1], strides[0], strides[1], others)

    @property
    def steps(self) -> tuple[int, ...]:
        return self.y_step, self.x_step, *self.others[::2]

    @property
    def strides(self) -> tuple[int, ...]:
        return self.y_stride, self.x_stride, *self.others[1::2]
