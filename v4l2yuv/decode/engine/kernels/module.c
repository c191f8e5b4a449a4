/* The Python side of the kernels: it borrows the buffers, has the job checked, and releases the GIL. */
#include <patchlevel.h>

/* The buffer protocol joined the stable ABI in 3.11. Python 3.10 has the same functions and struct. */
#if PY_VERSION_HEX >= 0x030b0000
#define Py_LIMITED_API 0x030b0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "huffman.h"
#include "plan.h"

static const struct kernels *levels[MAX_LEVELS];
static int level_count;

struct views {
    Py_buffer view[2 * MAX_PLANES];
    int count;
};

static const Py_buffer *borrow(struct views *views, PyObject *tuple, int index, int flags)
{
    Py_buffer *view = &views->view[views->count];
    if (PyObject_GetBuffer(PyTuple_GetItem(tuple, index), view, flags) < 0)
        return NULL;
    views->count++;
    return view;
}

static PyObject *refuse(const char *expected)
{
    return PyErr_Format(PyExc_ValueError, "the kernels refused a job that fails: %s", expected);
}

/* Rows may lie anywhere, but each must be one run of bytes. */
static bool describe(struct image *image, const Py_buffer *view)
{
    if (view->ndim < 2)
        return false;
    *image = (struct image){view->buf, view->strides[0], view->shape[0], view->itemsize};
    for (int axis = view->ndim - 1; axis > 0; axis--) {
        if (view->shape[axis] != 1 && view->strides[axis] != image->row_bytes)
            return false;
        image->row_bytes *= view->shape[axis];
    }
    return true;
}

static PyObject *run_borrowed(struct job *job, struct views *views, PyObject *buffers, PyObject *images)
{
    const bool encoding = job->plan.task == RGB_TO_PAIRS;
    for (int i = 0; i < job->buffers; i++) {
        const Py_buffer *view = borrow(views, buffers, i, encoding ? PyBUF_WRITABLE : PyBUF_SIMPLE);
        if (!view)
            return NULL;
        job->buffer[i] = (struct memory){view->buf, view->len};
    }
    for (int i = 0; i < job->images; i++) {
        const Py_buffer *view = borrow(views, images, i, PyBUF_STRIDES | (encoding ? 0 : PyBUF_WRITABLE));
        if (!view)
            return NULL;
        if (!describe(&job->image[i], view))
            return refuse("contiguous rows");
    }
    const char *fault = check_job(job);
    if (fault)
        return refuse(fault);
    PyThreadState *state = PyEval_SaveThread();
    bool done = run_job(job);
    PyEval_RestoreThread(state);
    return done ? Py_BuildValue("") : PyErr_NoMemory();
}

static PyObject *run(PyObject *module, PyObject *arguments)
{
    int level;
    const char *plan;
    Py_ssize_t plan_size;
    PyObject *buffers, *images;
    long long first, last;
    if (!PyArg_ParseTuple(arguments, "iy#O!O!LL", &level, &plan, &plan_size, &PyTuple_Type, &buffers,
                          &PyTuple_Type, &images, &first, &last))
        return NULL;
    if (level < 0 || level >= level_count)
        return refuse("a level of this CPU");
    if (plan_size != sizeof(struct plan))
        return refuse("a plan from this build (install the package again)");
    if (PyTuple_Size(buffers) > MAX_PLANES || PyTuple_Size(images) > MAX_PLANES)
        return refuse("at most three buffers and images");

    struct job job = {.kernels = levels[level], .buffers = PyTuple_Size(buffers), .images = PyTuple_Size(images),
                      .first = first, .last = last};
    struct views views = {.count = 0};
    memcpy(&job.plan, plan, sizeof job.plan);
    PyObject *result = run_borrowed(&job, &views, buffers, images);
    while (views.count)
        PyBuffer_Release(&views.view[--views.count]);
    return result;
}

static PyObject *walk(PyObject *module, PyObject *arguments)
{
    Py_buffer data;
    const char *tables, *blocks;
    Py_ssize_t tables_size, blocks_size;
    long long units, interval;
    if (!PyArg_ParseTuple(arguments, "y*y#y#LL", &data, &tables, &tables_size, &blocks, &blocks_size, &units, &interval))
        return NULL;
    if (tables_size != TABLES * TABLE_BYTES) {
        PyBuffer_Release(&data);
        return refuse("eight Huffman tables");
    }
    const struct scan scan = {data.buf, data.len, (const uint8_t *)tables, (const uint8_t *)blocks, blocks_size / 2,
                              units, interval};
    int64_t done;
    PyThreadState *state = PyEval_SaveThread();
    const enum verdict verdict = walk_scan(&scan, &done);
    PyEval_RestoreThread(state);
    PyBuffer_Release(&data);
    return verdict == NO_MEMORY ? PyErr_NoMemory() : Py_BuildValue("iL", verdict, (long long)done);
}

static PyObject *level_names(PyObject *module, PyObject *unused)
{
    const char *names[MAX_LEVELS] = {0};
    for (int i = 0; i < level_count; i++)
        names[i] = levels[i]->name;
    return Py_BuildValue(level_count == 1 ? "(s)" : level_count == 2 ? "(ss)" : "(sss)", names[0], names[1], names[2]);
}

static PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, "run(level, plan, buffers, images, first, last): do one job."},
    {"walk_scan", walk, METH_VARARGS, "walk_scan(data, tables, blocks, units, interval): a verdict, and the whole units."},
    {"levels", level_names, METH_NOARGS, "The names of the levels that this CPU can run, slowest first."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "native", .m_methods = methods};

__attribute__((visibility("default"))) PyObject *PyInit_native(void)
{
    level_count = usable_levels(levels);
    return PyModuleDef_Init(&definition);
}
