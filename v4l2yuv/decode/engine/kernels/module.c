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

static PyObject *refuse(const char *expected)
{
    return PyErr_Format(PyExc_ValueError, "the kernels refused a job that fails: %s", expected);
}

/* An array's rows may lie anywhere, but each must be one run of bytes. */
static bool describe(struct memory *memory, const Py_buffer *view, bool writable)
{
    const bool has_rows = view->ndim > 1;
    *memory = (struct memory){view->buf, view->itemsize, has_rows ? view->strides[0] : 0, has_rows ? view->shape[0] : 0, writable};
    for (int axis = view->ndim - 1; axis >= has_rows; axis--) {
        if (view->shape[axis] != 1 && view->strides[axis] != memory->size)
            return false;
        memory->size *= view->shape[axis];
    }
    return view->len > 0;
}

static PyObject *run_borrowed(struct job *job, Py_buffer *views, PyObject *sources, PyObject *targets)
{
    const Py_ssize_t first_target = PyTuple_Size(sources), count = first_target + PyTuple_Size(targets);
    if (count > MAX_MEMORIES)
        return refuse("at most eight buffers");
    for (Py_ssize_t i = 0; i < count; i++) {
        const bool writable = i >= first_target;
        PyObject *item = PyTuple_GetItem(writable ? targets : sources, writable ? i - first_target : i);
        if (PyObject_GetBuffer(item, &views[i], PyBUF_STRIDES | (writable ? PyBUF_WRITABLE : 0)) < 0)
            return NULL;
        job->memories++;
        if (!describe(&job->memory[i], &views[i], writable))
            return refuse("contiguous rows");
    }
    const char *fault = check_job(job);
    if (!fault) {
        PyThreadState *state = PyEval_SaveThread();
        fault = run_job(job);
        PyEval_RestoreThread(state);
    }
    return !fault ? Py_BuildValue("") : fault == NO_SCRATCH ? PyErr_NoMemory() : refuse(fault);
}

static PyObject *run(PyObject *module, PyObject *arguments)
{
    int level, part = 0, parts = 1;
    PyObject *plan, *sources, *targets;
    /* A plan must not change once it is checked, so only bytes will do. */
    if (!PyArg_ParseTuple(arguments, "iSO!O!|ii", &level, &plan, &PyTuple_Type, &sources, &PyTuple_Type, &targets, &part, &parts))
        return NULL;
    if (level < 0 || level >= level_count)
        return refuse("a level of this CPU");
    struct job job = {.plan = (const void *)PyBytes_AsString(plan), .plan_bytes = PyBytes_Size(plan),
                      .part = part, .parts = parts, .kernels = levels[level]};
    Py_buffer views[MAX_MEMORIES];
    PyObject *result = run_borrowed(&job, views, sources, targets);
    while (job.memories)
        PyBuffer_Release(&views[--job.memories]);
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
    {"run", run, METH_VARARGS, "run(level, plan, sources, targets, part, parts): do one job."},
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
