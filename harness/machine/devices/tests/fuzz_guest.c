// Whatever a guest puts in its queue and in the registers, the devices stay inside their own memory
// and come to rest, and a snapshot undoes it all. The guest starts with a good request.
#include "base/memory.h"
#include "machine/devices/parts.h"
#include "machine/devices/tests/driver.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

enum action {
    CHANGE_QUEUE,
    SUBMIT,
    WRITE_REGISTER,
    READ_REGISTER,
    PASS_TIME,
    TYPE,
    ACTION_COUNT
};

struct step {
    uint8_t action, place;
    uint16_t offset;
    uint32_t value;
};

static void take(struct board *board, const struct step *step)
{
    static const uint64_t places[] = {DRIVER_SLOT, DRIVER_SLOT, 0x10008000, 0x10000000,
                                      0xc000000,   0xc002000,   0xc200000,  0xc201000,
                                      0x2000000,   0x2004000,   0x200bff8,  0x101000,
                                      0x100000,    0x1f00,      0x30000000, 0x10100000};
    uint64_t physical = places[step->place % COUNT_OF(places)] + step->offset % 0x200;
    unsigned bytes = 1 << (step->place / COUNT_OF(places) + 2) % 4;
    uint64_t value = (uint64_t)(int32_t)step->value;
    switch (step->action % ACTION_COUNT) {
    case CHANGE_QUEUE:
        memcpy(board->ram + step->offset % DRIVER_DATA, &value, bytes);
        break;
    case SUBMIT:
        driver_submit(board);
        devices_finish_disk(board->devices);
        break;
    case WRITE_REGISTER:
        devices_write(board->devices, physical, bytes, value);
        break;
    case READ_REGISTER:
        devices_read(board->devices, physical, bytes, &value);
        break;
    case PASS_TIME:
        board->time += step->value;
        devices_update(board->devices);
        if (devices_timer_due(board->devices, 0) <= board->time)
            abort();
        break;
    default:
        devices_type(board->devices, step, sizeof *step);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static const uint8_t file[2000];
    if (size == 0)
        return 0;
    struct devices_options options = {64, 2, bytes[0] & 1, {{file, sizeof file, bytes[0] & 2}}};
    struct board *board = board_create(&options, DRIVER_RAM);
    driver_start(board);
    driver_prepare(board, bytes[0] & 4 ? BLOCK_WRITE : BLOCK_READ, 1, 1024);
    const void *state = &board->devices->state;
    uint8_t before[sizeof board->devices->state];
    memcpy(before, state, sizeof before);
    struct devices_snapshot *snapshot = devices_snapshot(board->devices);
    struct step step;
    for (size_t at = 1; at + sizeof step <= size; at += sizeof step)
        take(board, memcpy(&step, bytes + at, sizeof step));
    for (unsigned served = 0; devices_finish_disk(board->devices); served++)
        if (served > VIRTIO_LARGEST_QUEUE)
            abort();
    devices_restore(board->devices, snapshot);
    if (memcmp(before, state, sizeof before) != 0 || board->devices->disks[0].versions.count ||
        board->lines[0] || board->lines[1])
        abort();
    free(snapshot);
    board_destroy(board);
    return 0;
}
