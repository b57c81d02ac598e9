/* A spinning client for the echo. It prints the median round trip of a codeword, in microseconds.
 *
 *   client udp|tcp PORT RATE COUNT
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static long now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000L + time.tv_nsec;
}

static int by_size(const void *a, const void *b) {
    return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

int main(int argc, char **arguments) {
    if (argc != 5) return fputs("usage: client udp|tcp PORT RATE COUNT\n", stderr), 2;
    int is_udp = !strcmp(arguments[1], "udp"), on = 1, count = atoi(arguments[4]);
    struct sockaddr_in address = {AF_INET, htons(atoi(arguments[2])), {htonl(INADDR_LOOPBACK)}, {0}};
    int link = socket(AF_INET, is_udp ? SOCK_DGRAM : SOCK_STREAM, 0);
    long *trips = calloc(count, sizeof *trips), period = 1e9 / atof(arguments[3]);
    if (count < 1 || !trips || connect(link, (void *)&address, sizeof address))
        return perror("client"), 1;
    if (!is_udp) setsockopt(link, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    /* Eight floats, after the number of a datagram. */
    char message[40] = {0};
    long size = is_udp ? 40 : 32, due = now();
    for (int k = 0; k < count; k++, due += period) {
        while (now() < due) {}
        long began = now(), got = 0;
        send(link, message, size, MSG_NOSIGNAL);
        while (got < size) {
            long more = recv(link, message + got, size - got, MSG_DONTWAIT);
            if (more > 0) got += more;
            else if (now() > began + 5000000000L) return fputs("client: no answer\n", stderr), 1;
        }
        trips[k] = now() - began;
    }
    qsort(trips, count, sizeof *trips, by_size);
    printf("%.3f\n", trips[count / 2] / 1000.0);
    return 0;
}
