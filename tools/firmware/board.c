/* Arm's MPS2 board with a Cortex-M4 (AN386), as QEMU emulates it. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR_INTERRUPT REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define NVIC_ENABLE REGISTER(0xE000E100)
#define NVIC_CLEAR_PENDING REGISTER(0xE000E280)
#define RESET_CONTROL REGISTER(0xE000ED0C)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)

enum { TX_FULL = 1, RX_FULL = 2 };
enum { TX_ON = 1, RX_ON = 2, RX_INTERRUPT_ON = 8, RX_INTERRUPT = 2, UART_RX_LINE = 1 };
enum { CLOCK_HZ = 25000000, BAUD = 115200, MOST_TICKS = 0xFFFFFF };

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);
void reset(void);

uint8_t board_read(void)
{
    /* Interrupts are masked, so a byte ends the sleep without calling a handler. */
    while (!(UART_STATE & RX_FULL)) {
        __asm__ volatile("wfi");
        UART_CLEAR_INTERRUPT = RX_INTERRUPT;
        NVIC_CLEAR_PENDING = UART_RX_LINE;
    }
    return (uint8_t)UART_DATA;
}

void board_write(uint8_t byte)
{
    while (UART_STATE & TX_FULL) {}
    UART_DATA = byte;
}

void board_start_clock(void)
{
    SYSTICK_RELOAD = MOST_TICKS;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = 5; /* On, from the core's clock. */
}

uint32_t board_ticks(void)
{
    return (0u - SYSTICK_VALUE) & MOST_TICKS;
}

void board_restart(void)
{
    RESET_CONTROL = 0x05FA0004;
    for (;;) {}
}

void reset(void)
{
    const uint32_t *from = data_image;
    uint32_t *to;
    COPROCESSOR_ACCESS |= 0xFu << 20; /* The FPU is off after a reset. */
    __asm__ volatile("dsb; isb; cpsid i" ::: "memory");
    for (to = data_start; to < data_end; to++) *to = *from++;
    for (to = bss_start; to < bss_end; to++) *to = 0;
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = TX_ON | RX_ON | RX_INTERRUPT_ON;
    NVIC_ENABLE = UART_RX_LINE;
    main();
    board_restart();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*fault)(void);
} vectors = {stack_top, reset, board_restart, board_restart};
