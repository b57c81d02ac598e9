/* All that the examples need of a board. To move them to yours, write these five. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

uint8_t board_read(void);
void board_write(uint8_t byte);

/* A stopwatch in ticks of the core's clock, which holds up to 2^24 of them. */
void board_start_clock(void);
uint32_t board_ticks(void);

void board_restart(void);

#endif
