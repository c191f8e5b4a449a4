/* A signal handler that counts how often the thread that it interrupts holds the GIL. See gil.py. */

#include <pthread.h>
#include <signal.h>

/* Python's own, found in the process that loads this. It takes no lock, so a handler may call it. */
int PyGILState_Check(void);

volatile sig_atomic_t samples, samples_with_gil;
static pthread_t sampled_thread;

static void take_sample(int number)
{
    (void)number;
    if (pthread_equal(pthread_self(), sampled_thread)) {
        samples += 1;
        samples_with_gil += PyGILState_Check();
    }
}

/* From now on, each SIGALRM samples the calling thread. */
int start_sampling(void)
{
    const struct sigaction action = {.sa_handler = take_sample, .sa_flags = SA_RESTART};
    sampled_thread = pthread_self();
    samples = samples_with_gil = 0;
    return sigaction(SIGALRM, &action, NULL);
}
