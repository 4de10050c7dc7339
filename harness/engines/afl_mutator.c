// The library through which afl-fuzz gets every case from the breeder.

#include "campaign/packed.h"
#include "engines/breeder.h"

void *afl_custom_init(void *afl, unsigned seed);
size_t afl_custom_fuzz(void *buffer, uint8_t *first, size_t first_size, uint8_t **out,
                       uint8_t *second, size_t second_size, size_t room);
void afl_custom_deinit(void *buffer);

void *afl_custom_init(void *afl, unsigned seed)
{
    (void)afl, (void)seed;
    breeder_open();
    return memory_zeroed(PACKED_LIMIT, 1);
}

size_t afl_custom_fuzz(void *buffer, uint8_t *first, size_t first_size, uint8_t **out,
                       uint8_t *second, size_t second_size, size_t room)
{
    *out = buffer;
    return breeder_next((struct parent){first, first_size}, (struct parent){second, second_size},
                        buffer, MINIMUM(room, PACKED_LIMIT));
}

void afl_custom_deinit(void *buffer)
{
    free(buffer);
}
