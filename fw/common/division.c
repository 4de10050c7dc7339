// RV32 cannot divide 64 bits in one instruction. These are weak, as a port may define its own.
#include <stdint.h>

#if __riscv_xlen == 32

__attribute__((weak)) uint64_t __udivdi3(uint64_t dividend, uint64_t divisor);
__attribute__((weak)) uint64_t __umoddi3(uint64_t dividend, uint64_t divisor);

uint64_t __udivdi3(uint64_t dividend, uint64_t divisor)
{
    if ((dividend | divisor) <= UINT32_MAX)
        return (uint32_t)dividend / (uint32_t)divisor;
    uint64_t quotient = 0;
    for (int shift = 63; shift >= 0; shift--) {
        if (dividend >> shift >= divisor) {
            dividend -= divisor << shift;
            quotient |= UINT64_C(1) << shift;
        }
    }
    return quotient;
}

uint64_t __umoddi3(uint64_t dividend, uint64_t divisor)
{
    return dividend - __udivdi3(dividend, divisor) * divisor;
}

#endif
