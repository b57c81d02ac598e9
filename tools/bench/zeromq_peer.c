/* Bare libzmq, with blocking calls and its default options.
 *
 *   zeromq_peer relay IN OUT            pull from IN, and push the same on OUT, where it listens
 *   zeromq_peer client IN OUT SECONDS   the other end: one sample at a time; prints the median in us
 */
#define _POSIX_C_SOURCE 200809L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

enum { WARM_UP = 200, MOST_TRIPS = 1000000, PATIENCE_MS = 120000 };

static void check(int result) {
    if (result < 0) {
        fprintf(stderr, "zeromq_peer: %s\n", zmq_strerror(zmq_errno()));
        exit(1);
    }
}

static double now_us(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e6 * time.tv_sec + time.tv_nsec / 1e3;
}

static int in_order(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void relay(void *pull, void *push) {
    zmq_msg_t message;
    zmq_msg_init(&message);
    for (;;) {
        check(zmq_msg_recv(&message, pull, 0));
        check(zmq_msg_send(&message, push, 0));
    }
}

static double trip(void *pull, void *push) {
    float sample = 0.25f, answer;
    double began = now_us();
    check(zmq_send(push, &sample, sizeof sample, 0));
    check(zmq_recv(pull, &answer, sizeof answer, 0) == sizeof answer ? 0 : -1);
    return now_us() - began;
}

static void client(void *pull, void *push, double seconds) {
    static double trips[MOST_TRIPS];
    int count = 0, patience = PATIENCE_MS;
    check(zmq_setsockopt(pull, ZMQ_RCVTIMEO, &patience, sizeof patience));
    check(zmq_setsockopt(push, ZMQ_SNDTIMEO, &patience, sizeof patience));
    for (int k = 0; k < WARM_UP; k++) trip(pull, push);
    double end = now_us() + 1e6 * seconds;
    do trips[count++] = trip(pull, push);
    while (count < MOST_TRIPS && now_us() < end);
    qsort(trips, count, sizeof *trips, in_order);
    printf("%.2f\n", trips[count / 2]);
}

int main(int count, char **words) {
    int is_relay = count == 4 && !strcmp(words[1], "relay");
    if (!is_relay && !(count == 5 && !strcmp(words[1], "client"))) {
        fputs("usage: zeromq_peer relay IN OUT | client IN OUT SECONDS\n", stderr);
        return 2;
    }
    void *context = zmq_ctx_new();
    void *pull = zmq_socket(context, ZMQ_PULL), *push = zmq_socket(context, ZMQ_PUSH);
    check(zmq_connect(pull, words[is_relay ? 2 : 3]));
    check(zmq_bind(push, words[is_relay ? 3 : 2]));
    if (is_relay) relay(pull, push);
    client(pull, push, atof(words[4]));
    return 0;
}
