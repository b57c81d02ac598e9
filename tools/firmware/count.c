/* Runs the self-test, and times each function on its test vectors. It prints NAME NUMBER lines. */
#include "board.h"
#include "c3t_vectors.h"

enum { KNOWN_INSTRUCTIONS = 1000000 };

int c3t_self_test(void);

static void print_number(uint32_t number)
{
    if (number >= 10) print_number(number / 10);
    board_write((uint8_t)('0' + number % 10));
}

static void print(const char *name, uint32_t number)
{
    while (*name) board_write((uint8_t)*name++);
    board_write(' ');
    print_number(number);
    board_write('\n');
}

/* The ticks of a loop of two instructions tell how many instructions a tick is. */
static uint32_t ticks_of_known_loop(void)
{
    uint32_t rounds = KNOWN_INSTRUCTIONS / 2;
    board_start_clock();
    __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(rounds) : : "cc");
    return board_ticks();
}

#define COUNT(name, call)                                                                  \
    board_start_clock();                                                                   \
    for (row = 0; row < C3T_VECTORS; row++) call;                                          \
    print(name, (uint32_t)((uint64_t)board_ticks() * KNOWN_INSTRUCTIONS / known / C3T_VECTORS))

int main(void)
{
    const uint32_t known = ticks_of_known_loop();
    float codeword[C3T_N];
    int16_t fixed[C3T_N];
    int row;
    print("wrong", (uint32_t)c3t_self_test());
    COUNT("c3t_encode", c3t_encode(c3t_test_samples[row], codeword));
    COUNT("c3t_encode_fixed", c3t_encode_fixed(c3t_test_fixed_samples[row], fixed));
    COUNT("c3t_decode", c3t_decode(c3t_test_received + row * C3T_N));
    return 0;
}
