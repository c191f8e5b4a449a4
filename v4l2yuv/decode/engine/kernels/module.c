/* The extension module `native`: it borrows Python's buffers, has the job checked, and runs it without the GIL. */
#include <patchlevel.h>

/* The buffer protocol joined the stable ABI in 3.11. Python 3.10 has the same functions and struct. */
#if PY_VERSION_HEX >= 0x030b0000
#define Py_LIMITED_API 0x030b0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "boxes.h"
#include "filter.h"
#include "jpeg.h"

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

/* Python's buffers, while C uses them. */
struct borrowed {
    int count;
    Py_buffer views[MAX_MEMORIES];
};

/* Adds a tuple's buffers to those that are borrowed, and describes them in `memories`. False means an exception. */
static bool borrow(struct borrowed *b, struct memory *memories, PyObject *buffers, bool writable)
{
    if (b->count + PyTuple_Size(buffers) > MAX_MEMORIES)
        return refuse("at most eight buffers");
    for (Py_ssize_t i = 0; i < PyTuple_Size(buffers); i++) {
        Py_buffer *view = &b->views[b->count];
        if (PyObject_GetBuffer(PyTuple_GetItem(buffers, i), view, PyBUF_STRIDES | (writable ? PyBUF_WRITABLE : 0)) < 0)
            return false;
        if (!describe(&memories[b->count++], view, writable))
            return refuse("contiguous rows");
    }
    return true;
}

static void give_back(struct borrowed *b)
{
    while (b->count)
        PyBuffer_Release(&b->views[--b->count]);
}

static int usable_threads(int threads) { return smaller(larger(threads, 1), MAX_THREADS); }

static PyObject *check_and_run(struct job *job, int threads)
{
    job->checking = "the plan";
    PyThreadState *state = PyEval_SaveThread();
    const char *refusal = check_job(job), *fault = refusal ? NULL : run_job(job, usable_threads(threads));
    PyEval_RestoreThread(state);
    if (refusal)
        return PyErr_Format(PyExc_ValueError, "the kernels refused a job in which %s fails: %s", job->checking, refusal);
    return !fault ? Py_BuildValue("") : fault == NO_SCRATCH ? PyErr_NoMemory() : refuse(fault);
}

/* A table must not change once it is checked, so only bytes will do. False means an exception. */
static bool table_from(struct table *table, PyObject *bytes)
{
    Py_ssize_t size = 0;
    const bool is_bytes = PyBytes_AsStringAndSize(bytes, (char **)&table->data, &size) == 0;
    table->size = size;
    return is_bytes;
}

static bool tables_from(struct table *tables, PyObject *tuple)
{
    for (Py_ssize_t i = 0, count = PyTuple_Size(tuple); i < count; i++)
        if (!table_from(&tables[i], PyTuple_GetItem(tuple, i)))
            return false;
    return true;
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
    job.level = levels[level], job.table_count = PyTuple_Size(tables);
    if (!tables_from(job.tables, tables))
        return NULL;
    struct borrowed borrowed;
    borrowed.count = 0;
    const bool is_borrowed = borrow(&borrowed, job.memories, sources, false) &&
        borrow(&borrowed, job.memories, targets, true);
    job.memory_count = borrowed.count;
    PyObject *result = is_borrowed ? check_and_run(&job, threads) : NULL;
    give_back(&borrowed);
    return result;
}

/* Each plan is a tuple of tables that ends with its struct box_tables, or is empty. The caller frees the result, which
 * holds the tables. NULL means an exception. */
static struct table *box_plans_from(struct box_plan plans[BOX_CLASSES], PyObject *tuples)
{
    Py_ssize_t total = 0;
    for (int i = 0; i < BOX_CLASSES; i++) {
        PyObject *tuple = PyTuple_GetItem(tuples, i);
        if (!tuple || (plans[i].table_count = PyTuple_Size(tuple)) < 0)
            return NULL;
        total += plans[i].table_count;
    }
    struct table *const all = malloc((total + 1) * sizeof *all), *next = all;
    if (!all)
        return (void *)PyErr_NoMemory();
    for (int i = 0; i < BOX_CLASSES; i++) {
        const int64_t count = plans[i].table_count;
        if (!count)
            continue;
        if (!tables_from(next, PyTuple_GetItem(tuples, i)))
            return free(all), NULL;
        plans[i] = (struct box_plan){next, count - 1, next[count - 1]};
        next += count;
    }
    return all;
}

static PyObject *run_on_boxes(PyObject *module, PyObject *arguments)
{
    int level, planes, rows, threads;
    PyObject *fitting, *plans, *boxes, *sources, *result = NULL;
    Py_buffer target;
    if (!PyArg_ParseTuple(arguments, "iSO!SO!w*iii", &level, &fitting, &PyTuple_Type, &plans, &boxes, &PyTuple_Type,
                          &sources, &target, &planes, &rows, &threads))
        return NULL;
    struct box_job job = {.planes = planes, .rows = rows, .target = {target.buf, target.len, 0, 0, true}};
    struct borrowed borrowed;
    borrowed.count = 0;
    struct table *tables = within(level, 0, level_count - 1) ? box_plans_from(job.plans, plans)
        : (void *)refuse("a level of this CPU");
    if (tables && table_from(&job.fitting, fitting) && table_from(&job.boxes, boxes) &&
        borrow(&borrowed, job.sources, sources, false)) {
        unsigned missing = 0;
        job.level = levels[level], job.source_count = borrowed.count;
        PyThreadState *state = PyEval_SaveThread();
        const char *fault = run_boxes(&job, usable_threads(threads), &missing);
        PyEval_RestoreThread(state);
        result = !fault ? PyLong_FromLong(missing) : fault == NO_SCRATCH ? PyErr_NoMemory() : refuse(fault);
    }
    free(tables);
    give_back(&borrowed);
    PyBuffer_Release(&target);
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
    if (!PyArg_ParseTuple(arguments, "(iiii)(iiii)LLLLp", &s.source.count, &s.source.factor, &s.source.start, &field_samples,
                          &s.target.count, &s.target.factor, &s.target.start, &field_samples, &s.length, &s.skipped,
                          &s.extent, &s.lead, &s.is_linear))
        return NULL;
    return bytes_of(make_filter(&s));
}

static PyObject *quantise(PyObject *module, PyObject *arguments)
{
    PyObject *table;
    int size, room;
    if (!PyArg_ParseTuple(arguments, "Sii", &table, &size, &room))
        return NULL;
    return bytes_of(quantise_filter((struct table){PyBytes_AsString(table), PyBytes_Size(table)}, size, room));
}

/* Describes and checks a JPEG's scan. False means an exception. */
static bool describe_scan(struct scan *scan, PyObject *header, const Py_buffer *data)
{
    *scan = (struct scan){(const void *)PyBytes_AsString(header), data->buf, data->len};
    const char *fault = PyBytes_Size(header) == sizeof *scan->header ? check_scan(scan) : "a struct scan_header";
    return !fault || refuse(fault);
}

static PyObject *walk(PyObject *module, PyObject *arguments)
{
    PyObject *header, *result = NULL;
    Py_buffer data;
    struct scan scan;
    if (!PyArg_ParseTuple(arguments, "Sy*", &header, &data))
        return NULL;
    if (describe_scan(&scan, header, &data)) {
        int64_t done;
        PyThreadState *state = PyEval_SaveThread();
        const enum verdict verdict = walk_scan(&scan, &done);
        PyEval_RestoreThread(state);
        result = verdict == NO_MEMORY ? PyErr_NoMemory() : Py_BuildValue("iL", verdict, (long long)done);
    }
    PyBuffer_Release(&data);
    return result;
}

static PyObject *check_and_decode(const struct scan *scan, int level, const struct memory *planes, int count, int threads)
{
    const char *fault = within(level, 0, level_count - 1) ? check_planes(scan, planes, count) : "a level of this CPU";
    if (fault)
        return refuse(fault);
    PyThreadState *state = PyEval_SaveThread();
    const enum verdict verdict = decode_scan(scan, levels[level], planes, usable_threads(threads));
    PyEval_RestoreThread(state);
    return verdict == NO_MEMORY ? PyErr_NoMemory() : PyLong_FromLong(verdict);
}

static PyObject *decode(PyObject *module, PyObject *arguments)
{
    int level, threads;
    PyObject *header, *buffers, *result = NULL;
    Py_buffer data;
    if (!PyArg_ParseTuple(arguments, "iSy*O!i", &level, &header, &data, &PyTuple_Type, &buffers, &threads))
        return NULL;
    struct scan scan;
    struct memory planes[MAX_MEMORIES];
    struct borrowed borrowed = {0};
    if (describe_scan(&scan, header, &data) && borrow(&borrowed, planes, buffers, true))
        result = check_and_decode(&scan, level, planes, borrowed.count, threads);
    give_back(&borrowed);
    PyBuffer_Release(&data);
    return result;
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
    {"run_boxes", run_on_boxes, METH_VARARGS, NULL},
    {"make_filter", filter, METH_VARARGS, NULL},
    {"quantise_filter", quantise, METH_VARARGS, NULL},
    {"walk_scan", walk, METH_VARARGS, NULL},
    {"decode_scan", decode, METH_VARARGS, NULL},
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
