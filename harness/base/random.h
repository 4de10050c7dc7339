// A seeded generator and a hash. Both give the same values on every host and in every release.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct random {
    uint64_t state; // any value is a good seed
};

static inline uint64_t hash_mix(uint64_t hash, uint64_t value)
{
    __uint128_t product = (__uint128_t)(hash ^ value ^ 0x8bb84b93962eacc9) * 0x9e3779b97f4a7c15;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static inline uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t length)
{
    const unsigned char *next = bytes;
    uint64_t word = 0;
    hash = hash_mix(hash, length);
    for (; length >= sizeof word; next += sizeof word, length -= sizeof word) {
        memcpy(&word, next, sizeof word);
        hash = hash_mix(hash, word);
    }
    for (word = 0; length > 0; length--)
        word = word << 8 | next[length - 1];
    return hash_mix(hash, word);
}

static inline uint64_t hash_string(uint64_t hash, const char *string)
{
    return hash_bytes(hash, string, strlen(string));
}

static inline uint64_t random_next(struct random *random)
{
    random->state += 0xa0761d6478bd642f;
    return hash_mix(hash_mix(0, random->state), random->state >> 32);
}

// A value from 0 to limit - 1; 0 if the limit is 0.
static inline uint64_t random_below(struct random *random, uint64_t limit)
{
    return (uint64_t)((__uint128_t)random_next(random) * limit >> 64);
}

static inline bool random_one_in(struct random *random, uint64_t odds)
{
    return random_below(random, odds) == 0;
}
