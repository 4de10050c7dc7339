// A worker without an engine: no case has a parent, and nothing is heard of the kernel's
// comparisons. It shows what guidance is worth.

#include "campaign/packed.h"
#include "engines/breeder.h"
#include "engines/worker.h"

int main(void)
{
    uint8_t bytes[PACKED_LIMIT];
    struct parent none = {0};
    struct breeder *breeder = breeder_open();
    struct worker *worker = worker_open();
    for (;;)
        worker_run(worker, bytes, breeder_next(breeder, none, none, bytes, sizeof bytes));
}
