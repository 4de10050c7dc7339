// IEEE 754 arithmetic as RISC-V has it, done in integers so that every host gives the same bits.
// Values are bit patterns. Every NaN that is made is the canonical one, and tininess is judged
// after rounding.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Their values are those of frm and of fflags.
enum ieee_rounding {
    IEEE_NEAREST_EVEN,
    IEEE_TOWARD_ZERO,
    IEEE_DOWN,
    IEEE_UP,
    IEEE_NEAREST_AWAY,
};

enum {
    IEEE_INEXACT = 1 << 0,
    IEEE_UNDERFLOW = 1 << 1,
    IEEE_OVERFLOW = 1 << 2,
    IEEE_DIVIDED_BY_ZERO = 1 << 3,
    IEEE_INVALID = 1 << 4,
};

struct ieee {
    unsigned width; // 32 or 64
    enum ieee_rounding rounding;
    unsigned flags; // operations add to them
};

enum ieee_order {
    IEEE_LESS,
    IEEE_EQUAL,
    IEEE_GREATER,
    IEEE_UNORDERED,
};

static inline uint64_t ieee_sign(const struct ieee *ieee)
{
    return UINT64_C(1) << (ieee->width - 1);
}

uint64_t ieee_nan(const struct ieee *ieee);

uint64_t ieee_add(struct ieee *ieee, uint64_t a, uint64_t b);
uint64_t ieee_multiply(struct ieee *ieee, uint64_t a, uint64_t b);
uint64_t ieee_multiply_add(struct ieee *ieee, uint64_t a, uint64_t b, uint64_t c);
uint64_t ieee_divide(struct ieee *ieee, uint64_t a, uint64_t b);
uint64_t ieee_square_root(struct ieee *ieee, uint64_t a);

// A quiet comparison is invalid only for a signalling NaN, and any other for every NaN.
enum ieee_order ieee_compare(struct ieee *ieee, uint64_t a, uint64_t b, bool quiet);
// What fmin and fmax give.
uint64_t ieee_extreme(struct ieee *ieee, uint64_t a, uint64_t b, bool greatest);
// What fclass gives.
unsigned ieee_classify(const struct ieee *ieee, uint64_t a);

// From a value of the other width.
uint64_t ieee_convert(struct ieee *ieee, uint64_t a);
uint64_t ieee_from_integer(struct ieee *ieee, uint64_t integer, bool is_signed);
// To an integer of 32 or 64 bits, or to the nearest such if it does not fit.
uint64_t ieee_to_integer(struct ieee *ieee, uint64_t a, unsigned bits, bool is_signed);
