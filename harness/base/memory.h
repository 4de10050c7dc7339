// Host allocation that ends the program with a message instead of returning NULL, and vectors.
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MINIMUM(a, b) ((a) < (b) ? (a) : (b))
#define MAXIMUM(a, b) ((a) > (b) ? (a) : (b))

// Prints "vmfuzz: MESSAGE" and exits with status 2. For failures of the host, never of a kernel.
_Noreturn void fatal(const char *format, ...) __attribute__((format(printf, 1, 2)));

void *memory_zeroed(size_t count, size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
char *memory_string(const char *string) __attribute__((returns_nonnull));

// A growing array; all zeroes is an empty one. Growth moves the items.
#define VECTOR(type)                                                                               \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    } /* NOLINT(bugprone-macro-parentheses) */

#define VECTOR_RESERVE(vector, needed)                                                             \
    ((vector)->capacity >= (size_t)(needed) && (vector)->items                                     \
         ? (void)0                                                                                 \
         : (void)((vector)->capacity = 2 * (size_t)(needed) + 6,                                   \
                  (vector)->items = memory_resize((vector)->items, (vector)->capacity,             \
                                                  sizeof *(vector)->items)))

// Appends an item and yields a pointer to it. The item is not initialised.
#define VECTOR_PUSH(vector)                                                                        \
    (VECTOR_RESERVE(vector, (vector)->count + 1), &(vector)->items[(vector)->count++])

#define VECTOR_FREE(vector)                                                                        \
    (free((vector)->items), (vector)->items = NULL, (vector)->count = (vector)->capacity = 0)

// Visits each item through the pointer `item`. The vector must not grow meanwhile.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define VECTOR_EACH(item, vector)                                                                  \
    for (__typeof__(&*(vector)->items) item = (vector)->items;                                     \
         item && item < (vector)->items + (vector)->count; item++)
// NOLINTEND(bugprone-macro-parentheses)
