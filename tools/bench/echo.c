/* A spinning echo on loopback, which holds each message for a set time.
 *
 *   echo udp|tcp PORT [HOLD_US]
 *
 * It sleeps once it has heard nothing for a while, so that it does not slow the start of a run.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 8192, SIZE = 2048, SPIN_NS = 20000000 };

static struct message {
    long due, size;
    struct sockaddr_in peer;
    char bytes[SIZE];
} held[SLOTS];

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

/* Returns when a TCP peer has left. */
static void serve(int link, int is_udp, long hold) {
    unsigned long first = 0, last = 0;
    for (long heard = now();;) {
        struct message *m = &held[last % SLOTS];
        socklen_t length = sizeof m->peer;
        /* A read takes time, so none is begun when an answer is about to be due. */
        int may_read = first == last || (last - first < SLOTS && held[first % SLOTS].due > now() + 500);
        if (may_read) {
            m->size = recvfrom(link, m->bytes, SIZE, MSG_DONTWAIT, (void *)&m->peer, &length);
            if (m->size > 0) {
                heard = now();
                m->due = heard + hold;
                last++;
            } else if (!is_udp && (m->size == 0 || errno != EAGAIN)) {
                return;
            }
        }
        m = &held[first % SLOTS];
        if (first < last && (!hold || m->due <= now())) {
            sendto(link, m->bytes, m->size, MSG_NOSIGNAL, is_udp ? (void *)&m->peer : NULL,
                   is_udp ? sizeof m->peer : 0);
            if (++first == last) first = last = 0; /* The same slot stays in the cache. */
        } else if (first == last && now() > heard + SPIN_NS) {
            poll(&(struct pollfd){link, POLLIN, 0}, 1, -1);
            heard = now();
        }
    }
}

int main(int count, char **arguments) {
    if (count < 3) return fputs("usage: echo udp|tcp PORT [HOLD_US]\n", stderr), 2;
    int is_udp = !strcmp(arguments[1], "udp"), on = 1, room = 1 << 21;
    long hold = count > 3 ? 1000 * atof(arguments[3]) : 0;
    struct sockaddr_in address = {AF_INET, htons(atoi(arguments[2])), {htonl(INADDR_LOOPBACK)}, {0}};
    socklen_t length = sizeof address;
    int server = socket(AF_INET, is_udp ? SOCK_DGRAM : SOCK_STREAM, 0);
    setsockopt(server, SOL_SOCKET, is_udp ? SO_RCVBUF : SO_REUSEADDR, is_udp ? &room : &on, sizeof on);
    if (bind(server, (void *)&address, length) || (!is_udp && listen(server, 1)))
        return perror("echo"), 1;
    getsockname(server, (void *)&address, &length);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    for (;;) {
        int link = is_udp ? server : accept(server, NULL, NULL);
        if (!is_udp) setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        serve(link, is_udp, hold);
        close(link);
    }
}
