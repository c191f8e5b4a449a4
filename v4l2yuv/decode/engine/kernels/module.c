/* The extension module `native`: it borrows Python's buffers, has the job checked, and runs it without the GIL. */
#include <patchlevel.h>

/* The buffer protocol joined the stable ABI in 3.11. Python 3.10 has the same functions and struct. */
#if PY_VERSION_HEX >= 0x030b0000
#define Py_LIMITED_API 0x030b0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "filter.h"
#include "huffman.h"

static const struct level *levels[MAX_LEVELS];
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

/* The caller releases the first `memory_count` views. */
static PyObject *borrow_and_run(struct job *job, Py_buffer *views, PyObject *sources, PyObject *targets, int threads)
{
    const Py_ssize_t first_target = PyTuple_Size(sources), count = first_target + PyTuple_Size(targets);
    if (count > MAX_MEMORIES)
        return refuse("at most eight buffers");
    for (Py_ssize_t i = 0; i < count; i++) {
        const bool writable = i >= first_target;
        PyObject *item = PyTuple_GetItem(writable ? targets : sources, writable ? i - first_target : i);
        if (PyObject_GetBuffer(item, &views[i], PyBUF_STRIDES | (writable ? PyBUF_WRITABLE : 0)) < 0)
            return NULL;
        job->memory_count++;
        if (!describe(&job->memories[i], &views[i], writable))
            return refuse("contiguous rows");
    }
    job->checking = "the plan";
    const char *fault = check_job(job);
    if (fault)
        return PyErr_Format(PyExc_ValueError, "the kernels refused a job in which %s fails: %s", job->checking, fault);
    PyThreadState *state = PyEval_SaveThread();
    fault = run_job(job, smaller(larger(threads, 1), MAX_THREADS));
    PyEval_RestoreThread(state);
    return !fault ? Py_BuildValue("") : fault == NO_SCRATCH ? PyErr_NoMemory() : refuse(fault);
}

static PyObject *run(PyObject *module, PyObject *arguments)
{
    int level, threads;
    PyObject *tables, *sources, *targets;
    if (!PyArg_ParseTuple(arguments, "iO!O!O!i", &level, &PyTuple_Type, &tables, &PyTuple_Type, &sources, &PyTuple_Type,
            &targets, &threads))
        return NULL;
    if (!within(level, 0, level_count - 1) || PyTuple_Size(tables) > MAX_TABLES)
        return refuse("a level of this CPU, and few enough tables");
    struct job job;
    job.level = levels[level], job.table_count = PyTuple_Size(tables), job.memory_count = 0;
    /* A table must not change once it is checked, so only bytes will do. */
    for (Py_ssize_t i = 0, size; i < job.table_count; job.tables[i++].size = size)
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(tables, i), (char **)&job.tables[i].data, &size) < 0)
            return NULL;
    Py_buffer views[MAX_MEMORIES];
    PyObject *result = borrow_and_run(&job, views, sources, targets, threads);
    while (job.memory_count)
        PyBuffer_Release(&views[--job.memory_count]);
    return result;
}

/* Frees the table. */
static PyObject *bytes_of(struct table table)
{
    PyObject *result = table.data ? PyBytes_FromStringAndSize(table.data, table.size) : refuse("a filter that fits");
    free((void *)table.data);
    return result;
}

static PyObject *filter(PyObject *module, PyObject *arguments)
{
    struct scaling s;
    int field_samples;
    if (!PyArg_ParseTuple(arguments, "(iiii)(iiii)LLp", &s.source.count, &s.source.factor, &s.source.start, &field_samples,
                          &s.target.count, &s.target.factor, &s.target.start, &field_samples, &s.length, &s.skipped, &s.is_linear))
        return NULL;
    return bytes_of(make_filter(&s));
}

static PyObject *quantise(PyObject *module, PyObject *arguments)
{
    PyObject *table;
    int size, channels, count, room;
    if (!PyArg_ParseTuple(arguments, "Siiii", &table, &size, &channels, &count, &room))
        return NULL;
    return bytes_of(quantise_filter((struct table){PyBytes_AsString(table), PyBytes_Size(table)}, size, channels, count, room));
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

static PyObject *strings(const char *const *texts)
{
    Py_ssize_t count = 0;
    while (texts[count])
        count++;
    PyObject *tuple = PyTuple_New(count);
    for (Py_ssize_t i = 0; tuple && i < count; i++) {
        PyObject *text = PyUnicode_FromString(texts[i]);
        if (!text || PyTuple_SetItem(tuple, i, text) < 0)
            Py_CLEAR(tuple);
    }
    return tuple;
}

static const char *level_names[MAX_LEVELS + 1];
static PyObject *list_levels(PyObject *module, PyObject *unused) { return strings(level_names); }
static PyObject *list_declarations(PyObject *module, PyObject *unused) { return strings(declarations); }

/* ../native.pyi documents these. */
static PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, NULL},
    {"make_filter", filter, METH_VARARGS, NULL},
    {"quantise_filter", quantise, METH_VARARGS, NULL},
    {"walk_scan", walk, METH_VARARGS, NULL},
    {"levels", list_levels, METH_NOARGS, NULL},
    {"declarations", list_declarations, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "native", .m_methods = methods};

__attribute__((visibility("default"))) PyObject *PyInit_native(void)
{
    level_count = usable_levels(levels);
    for (int i = 0; i < level_count; i++)
        level_names[i] = levels[i]->name;
    return PyModuleDef_Init(&definition);
}
