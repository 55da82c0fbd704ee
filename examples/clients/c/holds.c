/* Two threads, and so two users, compete for one record. Usage: holds FILE, an empty file. */
#include <pthread.h>

#include "staff.h"

enum { RAISES = 100 };

static pthread_barrier_t refused;

/* Without the hold, the two threads would overwrite each other's raises. */
static void raise_often(void)
{
    for (int i = 0; i < RAISES; i++) {
        int32_t salary;
        require("L4", call("L4", ' ', 1, &salary), 0);
        salary++;
        require("A1", call("A1", ' ', 1, &salary), 0);
        require("ET", end_transaction(), 0);
    }
}

static void *rival(void *unused)
{
    int32_t salary = 0;
    check("a held record is refused with option R", call("L4", 'R', 1, &salary), 145);
    check("an update needs the hold", call("A1", ' ', 1, &salary), 144);
    pthread_barrier_wait(&refused);
    check("without option R the call waits", call("L4", ' ', 1, &salary), 0);
    check("and then sees the holder's update", salary >= 2000, 1);
    raise_often();

    /* The thread ends without ET, and its transaction with it. */
    salary = 0;
    require("HI", call("HI", ' ', 1, NULL), 0);
    require("A1", call("A1", ' ', 1, &salary), 0);
    return unused;
}

int main(int argc, char **argv)
{
    require("arguments", argc, 2);
    file_number = (uint32_t)atoi(argv[1]);
    int32_t salary = 1000;
    require("N2", call("N2", ' ', 1, &salary), 0);
    require("ET", end_transaction(), 0);

    pthread_t thread;
    require("L4", call("L4", ' ', 1, &salary), 0);
    require("barrier", pthread_barrier_init(&refused, NULL, 2), 0);
    require("thread", pthread_create(&thread, NULL, rival, NULL), 0);
    pthread_barrier_wait(&refused);
    salary = 2000;
    require("A1", call("A1", ' ', 1, &salary), 0);
    require("ET", end_transaction(), 0);
    raise_often();
    require("join", pthread_join(thread, NULL), 0);

    check("a thread's holds end with it", call("L4", ' ', 1, &salary), 0);
    check("no raise is lost, and nothing uncommitted stays", salary, 2000 + 2 * RAISES);
    require("CL", call("CL", ' ', 0, NULL), 0);
    return EXIT_SUCCESS;
}
