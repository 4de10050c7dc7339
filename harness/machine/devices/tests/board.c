#include "machine/devices/tests/board.h"

#include "base/memory.h"

#include <inttypes.h>
#include <string.h>

enum {
    TURN = 2000 // instructions that a hart runs before the next one does
};

static uint8_t *ram_at(const struct board *board, uint64_t physical, uint64_t length)
{
    uint64_t offset = physical - DEVICES_RAM_BASE;
    return offset < board->ram_size && length <= board->ram_size - offset ? board->ram + offset
                                                                          : NULL;
}

static bool read_ram(void *board, uint64_t physical, void *bytes, size_t length)
{
    const uint8_t *ram = ram_at(board, physical, length);
    if (ram)
        memcpy(bytes, ram, length);
    return ram != NULL;
}

static bool write_ram(void *context, uint64_t physical, const void *bytes, size_t length)
{
    struct board *board = context;
    uint8_t *ram = ram_at(board, physical, length);
    if (ram && board->cpu)
        cpu_memory_changed(board->cpu, physical, length);
    if (ram)
        memcpy(ram, bytes, length);
    return ram != NULL;
}

static bool load_into_ram(void *board, uint64_t physical, const void *bytes, size_t length)
{
    if (!write_ram(board, physical, bytes, length))
        abort(); // the loader has promised to ask for nothing else
    return true;
}

static uint64_t tell_time(void *context)
{
    const struct board *board = context;
    return board->cpu ? cpu_time(board->cpu) : board->time;
}

static void set_line(void *context, unsigned hart, enum cpu_interrupt line, bool raised)
{
    struct board *board = context;
    if (hart >= board->harts || (board->lines[hart] >> line & 1) == raised)
        abort();
    board->lines[hart] ^= 1U << line;
    if (board->cpu)
        cpu_set_line(board->cpu, hart, line, raised);
}

static void power(void *context, enum devices_power event, unsigned status)
{
    struct board *board = context;
    board->off = true;
    board->event = event;
    board->status = status;
}

struct board *board_create(const struct devices_options *options, uint64_t ram_size)
{
    struct board *board = memory_zeroed(1, sizeof *board);
    *board = (struct board){.xlen = options->xlen,
                            .harts = options->harts,
                            .ram = memory_zeroed(ram_size, 1),
                            .ram_size = ram_size};
    struct devices_owner owner = {board, tell_time, read_ram, write_ram, set_line, power};
    board->devices = devices_create(options, &owner);
    return board;
}

void board_destroy(struct board *board)
{
    if (board->cpu)
        cpu_destroy(board->cpu);
    devices_destroy(board->devices);
    free(board->ram);
    free(board);
}

static enum cpu_answer ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant)
{
    struct board *board = context;
    uint64_t frame = request->physical - request->physical % FRAME_SIZE;
    bool in_rom = frame == DEVICES_RESET_ADDRESS && request->use == CPU_FETCH;
    *grant = (struct cpu_grant){
        in_rom ? devices_rom(board->devices) : ram_at(board, frame, FRAME_SIZE), CPU_ALL_LINES};
    return grant->frame ? CPU_MEMORY : devices_has(request->physical) ? CPU_DEVICE : CPU_NOTHING;
}

static bool read_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                        uint64_t *value)
{
    (void)hart;
    return devices_read(((struct board *)context)->devices, physical, bytes, value);
}

static bool write_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value)
{
    (void)hart;
    return devices_write(((struct board *)context)->devices, physical, bytes, value);
}

bool board_load(struct board *board, struct loader_request request, struct devices_boot *boot,
                struct text *error)
{
    request.xlen = board->xlen;
    request.harts = board->harts;
    request.ram_size = board->ram_size;
    request.write_ram = load_into_ram;
    request.context = board;
    return loader_load(&request, boot, error);
}

bool board_boot(struct board *board, struct loader_request request, struct text *error)
{
    struct devices_boot boot;
    if (!board_load(board, request, &boot, error))
        return false;
    devices_set_boot(board->devices, &boot);
    struct cpu_options options = {
        .xlen = board->xlen, .harts = board->harts, .modes = ~0U, .asid_bits = 16};
    struct cpu_owner owner = {
        .context = board, .ask = ask, .read_device = read_device, .write_device = write_device};
    board->cpu = cpu_create(&options, &owner);
    for (unsigned hart = 0; hart < board->harts; hart++)
        cpu_hart(board->cpu, hart)->pc = DEVICES_RESET_ADDRESS;
    return true;
}

// Returns false if nothing will ever wake a hart.
static bool skip_idle_time(struct board *board)
{
    uint64_t now = cpu_time(board->cpu), due = devices_disk_due(board->devices);
    for (unsigned hart = 0; hart < board->harts; hart++) {
        if (cpu_is_awake(board->cpu, hart))
            return true;
        uint64_t machine = devices_timer_due(board->devices, hart);
        uint64_t supervisor = cpu_timer_due(board->cpu, hart);
        due = MINIMUM(due, supervisor > now ? MINIMUM(machine, supervisor) : machine);
    }
    if (due != DEVICES_NEVER)
        cpu_set_time(board->cpu, MAXIMUM(due, now));
    return due != DEVICES_NEVER;
}

bool board_await(struct board *board, const char *words, uint64_t instructions)
{
    const struct text *output = devices_output(board->devices);
    size_t searched = 0;
    for (uint64_t spent = 0; spent < instructions && !board->off; spent++) {
        for (unsigned hart = 0; hart < board->harts; hart++) {
            devices_update(board->devices);
            uint64_t before = cpu_hart(board->cpu, hart)->executed;
            cpu_run(board->cpu, hart, TURN);
            spent += cpu_hart(board->cpu, hart)->executed - before;
        }
        if (output->length != searched &&
            memmem(output->bytes, output->length, words, strlen(words)))
            return true;
        searched = output->length;
        if (!skip_idle_time(board))
            break;
    }
    return false;
}

uint64_t board_read(struct board *board, uint64_t physical, unsigned bytes)
{
    uint64_t value;
    if (!devices_read(board->devices, physical, bytes, &value))
        fatal("reading %u bytes at %#" PRIx64 " faults", bytes, physical);
    return value;
}

void board_write(struct board *board, uint64_t physical, unsigned bytes, uint64_t value)
{
    if (!devices_write(board->devices, physical, bytes, value))
        fatal("writing %u bytes at %#" PRIx64 " faults", bytes, physical);
}
