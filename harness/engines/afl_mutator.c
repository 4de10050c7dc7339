// The library through which afl-fuzz gets every case from the breeder.

#include "campaign/packed.h"
#include "engines/breeder.h"

void *afl_custom_init(void *afl, unsigned seed);
size_t afl_custom_fuzz(void *context, uint8_t *first, size_t first_size, uint8_t **out,
                       uint8_t *second, size_t second_size, size_t room);
void afl_custom_deinit(void *context);

struct mutator_state {
    struct breeder *breeder;
    uint8_t buffer[PACKED_LIMIT];
};

void *afl_custom_init(void *afl, unsigned seed)
{
    (void)afl, (void)seed;
    struct mutator_state *state = memory_zeroed(1, sizeof *state);
    state->breeder = breeder_open();
    return state;
}

size_t afl_custom_fuzz(void *context, uint8_t *first, size_t first_size, uint8_t **out,
                       uint8_t *second, size_t second_size, size_t room)
{
    struct mutator_state *state = context;
    *out = state->buffer;
    return breeder_next(state->breeder, (struct parent){first, first_size},
                        (struct parent){second, second_size}, state->buffer,
                        MINIMUM(room, PACKED_LIMIT));
}

void afl_custom_deinit(void *context)
{
    free(context);
}
