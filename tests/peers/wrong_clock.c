/* Preloaded, it shifts the calendar by the seconds that the link $WRONG_CLOCK names. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    const char *link = getenv("WRONG_CLOCK");
    char shift[32] = "";
    int failed = syscall(SYS_clock_gettime, clock, now);
    if (!failed && clock == CLOCK_REALTIME && link && readlink(link, shift, sizeof shift - 1) > 0)
        now->tv_sec += atoll(shift);
    return failed;
}
