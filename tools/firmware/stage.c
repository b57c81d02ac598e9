/* A stage of the link behind a serial port: the encoder or, with -DDECODER, the decoder.
 * docs/devices.md describes the frames. The chip is little-endian, as they are. */
#include <string.h>

#include "board.h"
#include "c3t.h"

#ifdef DECODER
enum { TAKEN = C3T_N, GIVEN = 1 };
static void work(const float *in, float *out) { out[0] = c3t_decode(in); }
#else
enum { TAKEN = 1, GIVEN = C3T_N };
static void work(const float *in, float *out) { c3t_encode(in[0], out); }
#endif

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };
enum { VERSION = 1, HEADER = 3, CRC = 2, LONGEST = HEADER + C3T_N * sizeof(float) + CRC };

static uint16_t crc_of(const uint8_t *bytes, size_t count)
{
    uint16_t crc = 0xFFFF;
    int bit;
    while (count--) {
        crc ^= (uint16_t)(*bytes++ << 8);
        for (bit = 0; bit < 8; bit++) crc = (uint16_t)(crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0));
    }
    return crc;
}

/* Read up to the next END, and return the length, which is over LONGEST if it did not fit. */
static size_t read_frame(uint8_t *frame)
{
    size_t length = 0;
    uint8_t byte, before = 0;
    for (; (byte = board_read()) != END; before = byte) {
        if (byte == ESCAPE) continue;
        if (length < LONGEST) frame[length] = before != ESCAPE ? byte : byte == ESCAPED_END ? END : ESCAPE;
        if (length <= LONGEST) length++;
    }
    return length;
}

static void write_frame(const uint8_t *frame, size_t length)
{
    board_write(END);
    for (; length--; frame++) {
        if (*frame == END || *frame == ESCAPE) board_write(ESCAPE);
        board_write(*frame == END ? ESCAPED_END : *frame == ESCAPE ? ESCAPED_ESCAPE : *frame);
    }
    board_write(END);
}

int main(void)
{
    uint8_t frame[LONGEST];
    float in[TAKEN], out[GIVEN];
    uint16_t crc;
    for (;;) {
        if (read_frame(frame) != HEADER + sizeof in + CRC || frame[0] != VERSION) continue;
        memcpy(&crc, frame + HEADER + sizeof in, CRC);
        if (crc != crc_of(frame, HEADER + sizeof in)) continue;
        memcpy(in, frame + HEADER, sizeof in);
        work(in, out);
        /* The header stays, so the answer has the index of its question. */
        memcpy(frame + HEADER, out, sizeof out);
        crc = crc_of(frame, HEADER + sizeof out);
        memcpy(frame + HEADER + sizeof out, &crc, CRC);
        write_frame(frame, HEADER + sizeof out + CRC);
    }
}
