// A port's mappings. The adapter chooses their addresses, keeps the files, and lets through only
// the requests that port.h promises.
#include "backends/host/files.h"
#include "backends/host/port/adapter.h"

enum {
    ROOM_FOR_HEAP = 1 << 20,
    LARGEST_MAPPING = 1 << 20,
};

static const struct vmfuzz_port *const port = &vmfuzz_port;
static struct kept_file files[FILE_NAMES];
// For each process, the addresses that its mappings have taken. None is used a second time.
static struct kernel_span places[FIRST_TABLE_SPACE];

void vmfuzz_start_files(void)
{
    for (unsigned name = 0; name < FILE_NAMES && port->map_memory; name++)
        kept_file_start(&files[name], name);
}

static struct kept_file *file_of(int file)
{
    if (file < 0 || file >= FILE_NAMES)
        host_panic("a file that was never passed to map_memory" SEE("Mappings"));
    return &files[file];
}

unsigned long vmfuzz_file_size(int file)
{
    return file_of(file)->size;
}

unsigned long vmfuzz_file_read(int file, unsigned long offset, void *to, unsigned long size)
{
    return kept_file_read(file_of(file), offset, to, size);
}

unsigned long vmfuzz_file_write(int file, unsigned long offset, const void *from,
                                unsigned long size)
{
    return kept_file_write(file_of(file), offset, from, size);
}

uint64_t vmfuzz_first_mapping(unsigned space)
{
    return space < FIRST_TABLE_SPACE && places[space].start ? places[space].start : UINT64_MAX;
}

void vmfuzz_inherit_places(unsigned parent, unsigned child)
{
    if (port->map_memory && parent < FIRST_TABLE_SPACE)
        places[child] = places[parent];
}

static int map(struct vmfuzz_space *space, const struct kernel_call *call,
               struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    struct kernel_span *taken = &places[call->space];
    uint64_t address = taken->end ? taken->end : frame_up(space->size) + ROOM_FOR_HEAP,
             size = frame_up(operands[1]);
    bool is_file = operands[4] != SOURCE_ZEROES;
    if (!kept_file_can_be_mapped(call) ||
        (is_file && operands[3] && operands[2] & ENTRY_W &&
         !(call->descriptor & DESCRIPTOR_WRITES)) ||
        !(operands[2] & ENTRY_R) || operands[1] - 1 >= LARGEST_MAPPING ||
        operands[5] % FRAME_SIZE || operands[5] > (is_file ? LARGEST_MAPPING : 0) ||
        address + size > vmfuzz_machine.user.end)
        return VMFUZZ_SKIP;
    vmfuzz_note_reach(call->space, address + size);
    int result =
        port->map_memory(space, address, size, (int)operands[2] | VMFUZZ_USER, (int)operands[3],
                         is_file ? (int)operands[4] : VMFUZZ_NO_FILE, operands[5]);
    if (result == 0)
        *taken = (struct kernel_span){taken->start ? taken->start : address, address + size};
    reply->value = address;
    return result;
}

int vmfuzz_serve_mapping(struct vmfuzz_space *space, const struct kernel_call *call,
                         struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    if (call->operation == OP_MMAP)
        return map(space, call, reply);
    if (call->operation == OP_MUNMAP)
        return operands[2] ? port->unmap_memory(space, operands[0], frame_up(operands[1]))
                           : VMFUZZ_SKIP;
    if (call->operation == OP_READ)
        reply->value = kept_file_read(&files[operands[0]], 0, call->buffer, operands[1]);
    return 0;
}
