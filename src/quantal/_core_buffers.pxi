# Borrowing the memory of Python's arrays, after checking their shapes and types.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int64_t
from libc.string cimport strchr, strlen

from . cimport _c_api as c

cdef extern from "Python.h":
    bint PY_LITTLE_ENDIAN


cdef int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"The compiled core needs {what}.")
    return 0


cdef c.qt_type type_of(const Py_buffer *view) except *:
    cdef size_t length = strlen(view.format)
    cdef const char *native = b"@=<" if PY_LITTLE_ENDIAN else b"@=>!"
    require(length == 1 or length == 2 and strchr(native, view.format[0]), "native byte order")
    cdef char code = view.format[length - 1]
    cdef int log_size = (view.itemsize > 1) + (view.itemsize > 2) + (view.itemsize > 4)
    if code == b"d":
        return c.QT_FLOAT64
    if code == b"f":
        return c.QT_FLOAT32
    if code == b"?":
        return c.QT_BOOL
    if strchr(b"bhilq", code):
        return <c.qt_type>(<int>c.QT_INT8 + log_size)
    require(strchr(b"BHILQ", code) != NULL, "real numbers")
    return <c.qt_type>(<int>c.QT_UINT8 + log_size)


cdef class Arena:
    """Buffers and allocations that last as long as this object."""

    cdef list owners

    def __cinit__(self):
        self.owners = []

    cdef void *allocate(self, size_t count, size_t size) except NULL:
        cdef Owner owner = Owner.__new__(Owner)
        self.owners.append(owner)
        owner.memory = PyMem_Calloc(count + 1, size)
        if not owner.memory:
            raise MemoryError
        return owner.memory

    cdef Py_buffer *view(self, array, int flags) except NULL:
        cdef Owner owner = Owner.__new__(Owner)
        self.owners.append(owner)
        PyObject_GetBuffer(array, &owner.view, flags)
        return &owner.view

    cdef void *packed(self, array, c.qt_type kind, int64_t count) except? NULL:
        """The cells of a contiguous array, or NULL for None."""
        if array is None:
            return NULL
        cdef Py_buffer *view = self.view(array, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        require(type_of(view) == kind and view.len == count * view.itemsize, "arrays that conform")
        require(count == 0 or <size_t>view.buf % view.itemsize == 0, "aligned arrays")
        return view.buf

    cdef c.qt_column column(self, array, int64_t count) except *:
        """A vector of any real type, which is absent for None. A count of -1 accepts any."""
        if array is None:
            return c.qt_column(NULL, 0, c.QT_FLOAT64)
        cdef Py_buffer *view = self.view(array, PyBUF_RECORDS_RO)
        require(view.ndim == 1 and count in (-1, view.shape[0]), "vectors that conform")
        return c.qt_column(<char *>view.buf, view.strides[0], type_of(view))

    cdef double *doubles(self, array, int64_t count) except? NULL:
        return <double *>self.packed(array, c.QT_FLOAT64, count)


cdef class Owner:
    cdef Py_buffer view
    cdef void *memory

    def __dealloc__(self):
        PyBuffer_Release(&self.view)
        PyMem_Free(self.memory)
