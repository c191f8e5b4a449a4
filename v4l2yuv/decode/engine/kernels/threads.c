/* Shares work among threads. The workers are kept, since starting one takes a fifth as long as a 1080p frame.
 * They never touch Python, so they also serve while the interpreter exits. */
#include <pthread.h>

#include "runtime.h"

static struct pool {
    pthread_mutex_t lock;
    pthread_cond_t has_part, has_result;
    struct part *waiting;
    int workers;
} pool;

/* A forked child has its parent's pool but none of its threads. */
static void reset_pool(void)
{
    pool = (struct pool){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL, 0};
}

AT_LOAD { reset_pool(), pthread_atfork(NULL, NULL, reset_pool); }

/* Runs a part that is waiting, or else waits for the event. The caller holds the lock. */
static void work_or_wait(pthread_cond_t *event)
{
    struct part *part = pool.waiting;
    if (!part) {
        pthread_cond_wait(event, &pool.lock);
        return;
    }
    pool.waiting = part->next;
    pthread_mutex_unlock(&pool.lock);
    part->run(part);
    pthread_mutex_lock(&pool.lock);
    part->is_done = true;
    pthread_cond_broadcast(&pool.has_result);
}

static void *worker(void *unused)
{
    for (pthread_mutex_lock(&pool.lock);;)
        work_or_wait(&pool.has_part);
    return unused;
}

/* The caller works too, so the work gets done even if no thread can be started. */
const char *share_work(void (*run)(struct part *), void *work, int threads)
{
    struct part parts[MAX_THREADS];
    for (int i = 0; i < threads; i++)
        parts[i] = (struct part){.run = run, .work = work, .number = i, .count = threads};
    if (threads == 1)
        return run(parts), parts->fault;
    pthread_mutex_lock(&pool.lock);
    for (pthread_t id; pool.workers < threads - 1 && !pthread_create(&id, NULL, worker, NULL); pool.workers++)
        pthread_detach(id);
    for (int i = 0; i < threads; i++)
        parts[i].next = pool.waiting, pool.waiting = &parts[i];
    pthread_cond_broadcast(&pool.has_part);
    const char *fault = NULL;
    for (int i = 0; i < threads; i++) {
        while (!parts[i].is_done)
            work_or_wait(&pool.has_result);
        fault = fault ? fault : parts[i].fault;
    }
    pthread_mutex_unlock(&pool.lock);
    return fault;
}
