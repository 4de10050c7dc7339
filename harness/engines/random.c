// A worker without an engine: no case has a parent. It shows what guidance is worth.

#include "campaign/packed.h"
#include "engines/breeder.h"
#include "engines/worker.h"

int main(void)
{
    static uint8_t bytes[PACKED_LIMIT];
    struct parent none = {0};
    breeder_open();
    worker_open();
    for (;;)
        worker_run(bytes, breeder_next(none, none, bytes, sizeof bytes));
}
