#include "machine/cpu/ieee.h"

typedef __uint128_t wide;

enum kind {
    ZERO,
    FINITE,
    INFINITE,
    NOT_A_NUMBER,
};

enum {
    TOP = 125, // where a normalised significand has its highest bit, with room for a carry
};

// A finite one is significand * 2^exponent. Once bits have been lost, the significand's lowest is
// set, which is all that rounding needs to know of them.
struct number {
    enum kind kind;
    bool negative;
    int exponent;
    wide significand;
};

static int fraction_bits(const struct ieee *ieee)
{
    return ieee->width == 32 ? 23 : 52;
}

// The exponent of the lowest bit of a subnormal number.
static int least_exponent(const struct ieee *ieee)
{
    return ieee->width == 32 ? -149 : -1074;
}

static uint64_t least_normal(const struct ieee *ieee)
{
    return UINT64_C(1) << fraction_bits(ieee);
}

static uint64_t infinity(const struct ieee *ieee)
{
    return ieee_sign(ieee) - least_normal(ieee);
}

uint64_t ieee_nan(const struct ieee *ieee)
{
    return infinity(ieee) | least_normal(ieee) / 2;
}

static uint64_t magnitude(const struct ieee *ieee, uint64_t bits)
{
    return bits & (ieee_sign(ieee) - 1);
}

static bool is_nan(const struct ieee *ieee, uint64_t bits)
{
    return magnitude(ieee, bits) > infinity(ieee);
}

static bool is_signalling(const struct ieee *ieee, uint64_t bits)
{
    return is_nan(ieee, bits) && magnitude(ieee, bits) < ieee_nan(ieee);
}

static struct number invalid(struct ieee *ieee)
{
    ieee->flags |= IEEE_INVALID;
    return (struct number){.kind = NOT_A_NUMBER};
}

static struct number unpack(struct ieee *ieee, uint64_t bits)
{
    uint64_t size = magnitude(ieee, bits);
    struct number number = {FINITE, bits & ieee_sign(ieee), least_exponent(ieee), size};
    if (is_signalling(ieee, bits))
        return invalid(ieee);
    if (size == 0 || size >= infinity(ieee)) {
        number.kind = size == 0 ? ZERO : size == infinity(ieee) ? INFINITE : NOT_A_NUMBER;
    } else if (size >= least_normal(ieee)) {
        number.exponent += (int)(size >> fraction_bits(ieee)) - 1;
        number.significand = least_normal(ieee) | (size & (least_normal(ieee) - 1));
    }
    return number;
}

static wide shift_down(wide value, int count)
{
    return count >= 128 ? value != 0 : value >> count | (value >> count << count != value);
}

// Moves the highest bit of a finite number's significand to `top`.
static struct number normalise(struct number number, int top)
{
    uint64_t high = number.significand >> 64;
    int highest = high ? 127 - __builtin_clzll(high) : 63 - __builtin_clzll(number.significand);
    number.significand = highest > top ? shift_down(number.significand, highest - top)
                                       : number.significand << (top - highest);
    number.exponent += highest - top;
    return number;
}

// Rounds a normalised number to a multiple of 2^exponent, which is at least two bits above its own.
static wide round_to(const struct ieee *ieee, struct number number, int exponent, bool *inexact)
{
    wide quarters = shift_down(number.significand, exponent - number.exponent - 2);
    wide whole = quarters / 4;
    unsigned rest = quarters % 4;
    *inexact = rest != 0;
    switch (ieee->rounding) {
    case IEEE_NEAREST_EVEN:
        return whole + (rest > 2 || (rest == 2 && whole & 1));
    case IEEE_NEAREST_AWAY:
        return whole + (rest >= 2);
    case IEEE_TOWARD_ZERO:
        return whole;
    default:
        return whole + (rest && number.negative == (ieee->rounding == IEEE_DOWN));
    }
}

static uint64_t round_magnitude(struct ieee *ieee, struct number number)
{
    number = normalise(number, TOP);
    int exponent = number.exponent + TOP - fraction_bits(ieee), least = least_exponent(ieee);
    bool inexact;
    wide rounded = round_to(ieee, number, exponent, &inexact);
    bool is_tiny = exponent + (int)(rounded >> (fraction_bits(ieee) + 1)) < least;
    if (exponent < least) {
        exponent = least;
        rounded = round_to(ieee, number, exponent, &inexact);
    }
    // The leading bit, and any carry out of it, add themselves to the exponent's field.
    wide bits = ((wide)(exponent - least) << fraction_bits(ieee)) + rounded;
    if (inexact)
        ieee->flags |= IEEE_INEXACT | (is_tiny ? IEEE_UNDERFLOW : 0);
    if (bits < infinity(ieee))
        return bits;
    ieee->flags |= IEEE_OVERFLOW | IEEE_INEXACT;
    bool stays_finite = ieee->rounding == IEEE_TOWARD_ZERO ||
                        ieee->rounding == (number.negative ? IEEE_UP : IEEE_DOWN);
    return infinity(ieee) - stays_finite;
}

static uint64_t pack(struct ieee *ieee, struct number number)
{
    uint64_t sign = number.negative ? ieee_sign(ieee) : 0;
    if (number.kind == NOT_A_NUMBER)
        return ieee_nan(ieee);
    if (number.kind == FINITE)
        return sign | round_magnitude(ieee, number);
    return number.kind == ZERO ? sign : sign | infinity(ieee);
}

static struct number sum(struct ieee *ieee, struct number a, struct number b)
{
    const struct number cancelled = {.kind = ZERO, .negative = ieee->rounding == IEEE_DOWN};
    bool opposed = a.negative != b.negative;
    if (a.kind != b.kind)
        return a.kind > b.kind ? a : b;
    if (a.kind == NOT_A_NUMBER || (a.kind != FINITE && !opposed))
        return a;
    if (a.kind != FINITE)
        return a.kind == ZERO ? cancelled : invalid(ieee);

    a = normalise(a, TOP);
    b = normalise(b, TOP);
    bool a_leads =
        a.exponent != b.exponent ? a.exponent > b.exponent : a.significand > b.significand;
    struct number large = a_leads ? a : b, small = a_leads ? b : a;
    wide aligned = shift_down(small.significand, large.exponent - small.exponent);
    large.significand = opposed ? large.significand - aligned : large.significand + aligned;
    return large.significand ? large : cancelled;
}

// The product is exact.
static struct number product(struct ieee *ieee, struct number a, struct number b)
{
    if (a.kind == NOT_A_NUMBER || b.kind == NOT_A_NUMBER)
        return (struct number){.kind = NOT_A_NUMBER};
    bool has_zero = a.kind == ZERO || b.kind == ZERO;
    bool has_infinity = a.kind == INFINITE || b.kind == INFINITE;
    if (has_zero && has_infinity)
        return invalid(ieee);
    return (struct number){
        .kind = has_zero       ? ZERO
                : has_infinity ? INFINITE
                               : FINITE,
        .negative = a.negative != b.negative,
        .exponent = a.exponent + b.exponent,
        .significand = a.significand * b.significand,
    };
}

static struct number quotient(struct ieee *ieee, struct number a, struct number b)
{
    bool negative = a.negative != b.negative;
    if (a.kind == NOT_A_NUMBER || b.kind == NOT_A_NUMBER)
        return (struct number){.kind = NOT_A_NUMBER};
    if (a.kind == FINITE && b.kind == ZERO)
        ieee->flags |= IEEE_DIVIDED_BY_ZERO;
    if (a.kind != b.kind)
        return (struct number){.kind = a.kind > b.kind ? INFINITE : ZERO, .negative = negative};
    if (a.kind != FINITE)
        return invalid(ieee);
    a = normalise(a, TOP);
    wide whole = a.significand / b.significand;
    return (struct number){FINITE, negative, a.exponent - b.exponent,
                           whole | (whole * b.significand != a.significand)};
}

static struct number root(struct ieee *ieee, struct number a)
{
    if (a.kind == NOT_A_NUMBER || a.kind == ZERO || (a.kind == INFINITE && !a.negative))
        return a;
    if (a.negative)
        return invalid(ieee);
    a = normalise(a, TOP);
    if (a.exponent % 2)
        a = normalise(a, TOP - 1);
    uint64_t whole = 0;
    for (uint64_t bit = UINT64_C(1) << TOP / 2; bit; bit >>= 1)
        if ((wide)(whole | bit) * (whole | bit) <= a.significand)
            whole |= bit;
    return (struct number){FINITE, false, a.exponent / 2,
                           whole | ((wide)whole * whole != a.significand)};
}

uint64_t ieee_add(struct ieee *ieee, uint64_t a, uint64_t b)
{
    return pack(ieee, sum(ieee, unpack(ieee, a), unpack(ieee, b)));
}

uint64_t ieee_multiply(struct ieee *ieee, uint64_t a, uint64_t b)
{
    return pack(ieee, product(ieee, unpack(ieee, a), unpack(ieee, b)));
}

uint64_t ieee_multiply_add(struct ieee *ieee, uint64_t a, uint64_t b, uint64_t c)
{
    return pack(ieee, sum(ieee, product(ieee, unpack(ieee, a), unpack(ieee, b)), unpack(ieee, c)));
}

uint64_t ieee_divide(struct ieee *ieee, uint64_t a, uint64_t b)
{
    return pack(ieee, quotient(ieee, unpack(ieee, a), unpack(ieee, b)));
}

uint64_t ieee_square_root(struct ieee *ieee, uint64_t a)
{
    return pack(ieee, root(ieee, unpack(ieee, a)));
}

// An integer that sorts as the value does, with -0 just below +0.
static int64_t rank(const struct ieee *ieee, uint64_t bits)
{
    int64_t size = (int64_t)magnitude(ieee, bits);
    return bits & ieee_sign(ieee) ? -size - 1 : size;
}

enum ieee_order ieee_compare(struct ieee *ieee, uint64_t a, uint64_t b, bool quiet)
{
    if (is_nan(ieee, a) || is_nan(ieee, b)) {
        if (!quiet || is_signalling(ieee, a) || is_signalling(ieee, b))
            ieee->flags |= IEEE_INVALID;
        return IEEE_UNORDERED;
    }
    if (a == b || magnitude(ieee, a | b) == 0)
        return IEEE_EQUAL;
    return rank(ieee, a) < rank(ieee, b) ? IEEE_LESS : IEEE_GREATER;
}

uint64_t ieee_extreme(struct ieee *ieee, uint64_t a, uint64_t b, bool greatest)
{
    if (ieee_compare(ieee, a, b, true) != IEEE_UNORDERED)
        return (rank(ieee, a) > rank(ieee, b)) == greatest ? a : b;
    return !is_nan(ieee, a) ? a : !is_nan(ieee, b) ? b : ieee_nan(ieee);
}

// The bits go from -infinity up to +infinity, and then come the signalling and the quiet NaN.
unsigned ieee_classify(const struct ieee *ieee, uint64_t a)
{
    uint64_t size = magnitude(ieee, a);
    if (is_nan(ieee, a))
        return is_signalling(ieee, a) ? 1 << 8 : 1 << 9;
    unsigned from_zero = (size > 0) + (size >= least_normal(ieee)) + (size == infinity(ieee));
    return 1U << (a & ieee_sign(ieee) ? 3 - from_zero : 4 + from_zero);
}

uint64_t ieee_convert(struct ieee *ieee, uint64_t a)
{
    struct ieee source = {.width = ieee->width == 32 ? 64 : 32};
    struct number number = unpack(&source, a);
    ieee->flags |= source.flags;
    return pack(ieee, number);
}

uint64_t ieee_from_integer(struct ieee *ieee, uint64_t integer, bool is_signed)
{
    bool negative = is_signed && (int64_t)integer < 0;
    return pack(
        ieee, (struct number){integer ? FINITE : ZERO, negative, 0, negative ? -integer : integer});
}

uint64_t ieee_to_integer(struct ieee *ieee, uint64_t a, unsigned bits, bool is_signed)
{
    struct number number = unpack(ieee, a);
    if (number.kind == ZERO)
        return 0;
    bool negative = number.negative && number.kind != NOT_A_NUMBER, inexact = false;
    uint64_t most = UINT64_MAX >> (64 - bits + is_signed);
    uint64_t limit = !negative ? most : is_signed ? most + 1 : 0;
    wide size = ~(wide)0;
    if (number.kind == FINITE) {
        number = normalise(number, TOP);
        if (number.exponent + TOP <= 64)
            size = round_to(ieee, number, 0, &inexact);
    }
    ieee->flags |= size > limit ? IEEE_INVALID : inexact ? IEEE_INEXACT : 0;
    uint64_t result = size > limit ? limit : size;
    return negative ? -result : result;
}
