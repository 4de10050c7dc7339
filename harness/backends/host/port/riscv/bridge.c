// Stands between the adapter and a port that runs on the CPU. To the adapter it is the port, with
// operations that call the guest's; to the guest it is vmfuzz/port.h. It takes the place of
// adapter.c.
#include "backends/host/port/prelude.h"

#include "backends/host/guest.h"
#include "backends/host/port/adapter.h"
#include "backends/host/port/note.h"
#include "backends/host/port/riscv/services.h"

enum {
    MESSAGE_SIZE = 160,
    NAMES_SIZE = 900,
    FAULTS_AT_ONE_ADDRESS = 4,
    SBI_FENCES = 0x52464e43,
    SBI_OLD_FENCE_CODE = 5,
    SBI_OLD_FENCE_ASID = 7,
};

struct port_machine vmfuzz_machine;
struct vmfuzz_port vmfuzz_bridge __asm__("vmfuzz_port");

// The guest's own structure, with the addresses of its functions in place of pointers.
static struct vmfuzz_port remote;
static struct guest_registers registers;
static struct {
    unsigned word;
    uint64_t spaces, buffer, constructor;
} places;

// The copy that is under way.
static struct {
    struct vmfuzz_space *space;
    uint64_t last_fault;
    unsigned repeats;
} copy;

static bool is_plain_memory(uint64_t address, uint64_t size)
{
    return size && address + size > address && can_hold_table(address) &&
           can_hold_table(address + size - 1) &&
           is_in_ram(address) == is_in_ram(address + size - 1);
}

static const char *read_message(uint64_t address, char message[MESSAGE_SIZE])
{
    size_t length = 0;
    for (char letter = 1;
         letter && length < MESSAGE_SIZE - 1 && can_hold_table(address + length);) {
        host_guest_get(address + length, &letter, 1);
        message[length++] = letter;
    }
    message[length] = 0;
    return message;
}

static uint64_t serve_allocator(const uint64_t *a)
{
    host_guest_pass_over_wrapper();
    if (a[6] == SERVICE_ALLOCATING)
        return vmfuzz_allocating(a[0]);
    if (a[6] == SERVICE_ALLOCATED)
        vmfuzz_allocated(a[0], a[1]);
    else if (a[6] == SERVICE_FREEING)
        vmfuzz_freeing(a[0], a[1]);
    else
        vmfuzz_freed();
    return 0;
}

static uint64_t serve_memory(const uint64_t *a)
{
    if (!is_plain_memory(a[0], a[2]) || (a[6] == SERVICE_COPY && !is_plain_memory(a[1], a[2])))
        return 0;
    if (a[6] == SERVICE_FILL)
        host_fill((void *)a[0], (uint8_t)a[1], a[2]);
    else
        host_copy((void *)a[0], (const void *)a[1], a[2]);
    return 1;
}

static uint64_t serve_file(const uint64_t *a)
{
    if (a[6] == SERVICE_FILE_SIZE)
        return vmfuzz_file_size((int)a[0]);
    if (a[3] && !can_hold_table(a[2]))
        host_unsupported("a file is read or written through an address that needs translation");
    return a[6] == SERVICE_FILE_READ ? vmfuzz_file_read((int)a[0], a[1], (void *)a[2], a[3])
                                     : vmfuzz_file_write((int)a[0], a[1], (const void *)a[2], a[3]);
}

// Of SBI, only the fences matter. Each other call succeeds and does nothing.
static void serve(uint64_t a[GUEST_ARGUMENTS])
{
    char message[MESSAGE_SIZE];
    uint64_t result = 0;
    if (a[7] == SBI_FENCES || (a[7] >= SBI_OLD_FENCE_CODE && a[7] <= SBI_OLD_FENCE_ASID)) {
        vmfuzz_fence_harts(1);
        host_fence_i();
    } else if (a[7] != SERVICE_EXTENSION) {
        a[1] = 0;
    } else if (a[6] <= SERVICE_FREED) {
        result = serve_allocator(a);
    } else if (a[6] == SERVICE_PANIC) {
        vmfuzz_panic(read_message(a[0], message));
    } else if (a[6] == SERVICE_UNSUPPORTED) {
        host_unsupported(read_message(a[0], message));
    } else if (a[6] <= SERVICE_COPY) {
        result = serve_memory(a);
    } else if (a[6] <= SERVICE_FILE_WRITE) {
        result = serve_file(a);
    } else if (a[6] == SERVICE_MODE) {
        result = vmfuzz_mode();
    } else {
        vmfuzz_fence_harts(a[0]);
    }
    a[0] = result;
}

static uint64_t run(struct guest_call call)
{
    call.registers = registers;
    call.serve = serve;
    uint64_t result = host_guest_call(&call);
    if (!call.is_nested)
        registers = call.registers;
    return result;
}

#define CALL(member, ...)                                                                          \
    run((struct guest_call){(uint64_t)remote.member, .arguments = {__VA_ARGS__}})

static uint64_t place_of(const struct vmfuzz_space *space)
{
    uint64_t number = ((uint64_t)space - (uint64_t)vmfuzz_spaces) / sizeof *space;
    return places.spaces + (number < SPACE_LIMIT ? number : SPACE_LIMIT) * 3 * places.word;
}

// The guest gets the space as the adapter has it, and all zeroes once it is gone.
static uint64_t lend(const struct vmfuzz_space *space)
{
    const uint64_t words[] = {space->root, (uint64_t)space->data, space->size};
    for (unsigned i = 0; i < 3; i++)
        host_guest_put(place_of(space) + i * places.word, &words[i], places.word);
    return place_of(space);
}

static int take_back(struct vmfuzz_space *space, uint64_t result)
{
    uint64_t root = 0, data = 0;
    host_guest_get(place_of(space), &root, places.word);
    host_guest_get(place_of(space) + places.word, &data, places.word);
    space->root = root;
    space->data = (void *)data;
    return (int)result;
}

static int drop(struct vmfuzz_space *space, int result)
{
    *space = (struct vmfuzz_space){0};
    lend(space);
    return result;
}

#define CALL_ON(member, space, ...) take_back(space, CALL(member, lend(space), __VA_ARGS__))

static void boot(unsigned long ram_start, unsigned long ram_end)
{
    run((struct guest_call){.entry = places.constructor});
    if (remote.boot)
        CALL(boot, ram_start, ram_end);
}

static unsigned long allocate_frame(void)
{
    return CALL(allocate_frame, 0);
}

static void free_frame(unsigned long frame)
{
    CALL(free_frame, frame);
}

static int create(struct vmfuzz_space *space)
{
    int result = CALL_ON(create, space, 0);
    return result ? drop(space, result) : 0;
}

static void destroy(struct vmfuzz_space *space)
{
    drop(space, CALL_ON(destroy, space, 0));
}

static int fork_space(struct vmfuzz_space *parent, struct vmfuzz_space *child)
{
    int result = take_back(child, CALL_ON(fork, parent, lend(child)));
    return result ? drop(child, result) : 0;
}

static int map(struct vmfuzz_space *space, unsigned long address, unsigned long frame, int rights)
{
    return CALL_ON(map, space, address, frame, rights);
}

static int grow(struct vmfuzz_space *space, unsigned long address, unsigned long size, int rights)
{
    return CALL_ON(grow, space, address, size, rights);
}

static int unmap(struct vmfuzz_space *space, unsigned long address, unsigned long size)
{
    return CALL_ON(unmap, space, address, size);
}

static int protect(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                   int rights)
{
    return CALL_ON(protect, space, address, size, rights);
}

static int map_physical(struct vmfuzz_space *space, unsigned long address, unsigned long physical,
                        unsigned long size, int rights)
{
    if (places.word < sizeof physical && physical + size > UINT32_MAX)
        return VMFUZZ_SKIP;
    return CALL_ON(map_physical, space, address, physical, size, rights);
}

static int unmap_physical(struct vmfuzz_space *space, unsigned long address, unsigned long size)
{
    return CALL_ON(unmap_physical, space, address, size);
}

static unsigned long translate(struct vmfuzz_space *space, unsigned long address)
{
    return CALL(translate, lend(space), address);
}

static int fault(struct vmfuzz_space *space, unsigned long address, int access)
{
    return CALL_ON(fault, space, address, access);
}

static bool mend(uint64_t address, int access)
{
    copy.repeats = address == copy.last_fault ? copy.repeats + 1 : 0;
    copy.last_fault = address;
    return remote.fault && copy.repeats < FAULTS_AT_ONE_ADDRESS &&
           (int)run((struct guest_call){(uint64_t)remote.fault,
                                        {place_of(copy.space), address, access},
                                        .is_nested = true}) == 0;
}

// The kernel would reach RAM or its own image at such an address, and not the user's page.
static bool is_hidden(uint64_t address, uint64_t size)
{
    uint64_t end = address + size < address ? UINT64_MAX : address + size;
    return address < vmfuzz_machine.image.end && end > vmfuzz_machine.ram.start;
}

static int run_copy(struct vmfuzz_space *space, struct guest_call call, uint64_t address,
                    void *bytes, bool fills_them)
{
    uint64_t size = call.arguments[3];
    if (size > SERVICE_BUFFER_SIZE || is_hidden(address, size))
        return VMFUZZ_SKIP;
    copy.space = space;
    copy.last_fault = UINT64_MAX;
    call.mend = mend;
    host_guest_put(places.buffer, bytes, size);
    int result = take_back(space, run(call));
    if (fills_them)
        host_guest_get(places.buffer, bytes, size);
    return result;
}

#define COPY(member, ...)                                                                          \
    (struct guest_call)                                                                            \
    {                                                                                              \
        (uint64_t) remote.member, .arguments = { lend(space), __VA_ARGS__ }                        \
    }

static int copy_in(struct vmfuzz_space *space, void *to, unsigned long address, unsigned long size)
{
    return run_copy(space, COPY(copy_in, places.buffer, address, size), address, to, true);
}

static int copy_out(struct vmfuzz_space *space, unsigned long address, const void *from,
                    unsigned long size)
{
    return run_copy(space, COPY(copy_out, address, places.buffer, size), address, (void *)from,
                    false);
}

static int copy_string(struct vmfuzz_space *space, char *to, unsigned long address,
                       unsigned long limit)
{
    return run_copy(space, COPY(copy_string, places.buffer, address, limit), address, to, true);
}

static void activate(struct vmfuzz_space *space)
{
    CALL_ON(activate, space, 0);
}

static int map_memory(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                      int rights, int shared, int file, unsigned long offset)
{
    return CALL_ON(map_memory, space, address, size, rights, shared, file, offset);
}

static int unmap_memory(struct vmfuzz_space *space, unsigned long address, unsigned long size)
{
    return CALL_ON(unmap_memory, space, address, size);
}

// Reads the next member of the guest's structure, whose words may be narrower.
static uint64_t read_member(uint64_t *place, size_t size_here)
{
    unsigned size = size_here == sizeof(int) ? sizeof(int) : places.word;
    *place = (*place + size - 1) / size * size + size;
    return host_guest_constant(*place - size, size);
}

// NOLINTBEGIN(bugprone-macro-parentheses, bugprone-sizeof-expression)
#define SETTING(member)                                                                            \
    vmfuzz_bridge.member = remote.member =                                                         \
        (__typeof__(remote.member))read_member(&place, sizeof remote.member)
#define OPERATION(member, function) vmfuzz_bridge.member = (SETTING(member)) ? function : NULL
// NOLINTEND(bugprone-macro-parentheses, bugprone-sizeof-expression)

static void read_helpers(void)
{
    static char names[NAMES_SIZE];
    for (size_t i = 0; remote.helpers && i < NAMES_SIZE - 1 && (!i || names[i - 1]); i++)
        names[i] = (char)host_guest_constant((uint64_t)remote.helpers + i, 1);
    vmfuzz_bridge.helpers = names;
}

// The members are in the order of vmfuzz/port.h.
static void read_port(void)
{
    uint64_t place = host_guest_symbol("vmfuzz_port");
    SETTING(modes), SETTING(harts), SETTING(ram_start), SETTING(ram_end);
    SETTING(reserved_start), SETTING(reserved_end), SETTING(user_start), SETTING(user_end);
    SETTING(panics_without_memory), SETTING(dense), SETTING(helpers), SETTING(boot);
    OPERATION(allocate_frame, allocate_frame), OPERATION(free_frame, free_frame);
    OPERATION(create, create), OPERATION(destroy, destroy), OPERATION(fork, fork_space);
    OPERATION(map, map), OPERATION(grow, grow), OPERATION(unmap, unmap);
    OPERATION(protect, protect), OPERATION(map_physical, map_physical);
    OPERATION(unmap_physical, unmap_physical), OPERATION(translate, translate);
    OPERATION(fault, fault), OPERATION(copy_in, copy_in), OPERATION(copy_out, copy_out);
    OPERATION(copy_string, copy_string), OPERATION(activate, activate);
    SETTING(space_limit), SETTING(maps_before_running), SETTING(growth_not_zeroed);
    SETTING(mappings), OPERATION(map_memory, map_memory), OPERATION(unmap_memory, unmap_memory);
    vmfuzz_bridge.boot = boot;
    vmfuzz_bridge.harts = 1;
    vmfuzz_bridge.modes &= places.word == sizeof(uint32_t) ? VMFUZZ_SV32 : ~VMFUZZ_SV32;
    read_helpers();
}

static const char *describe(const struct machine_options *options, struct kernel_profile *profile)
{
    static struct note detected;
    struct guest_layout layout = host_guest_layout();
    places.word = layout.word_size;
    places.spaces = host_guest_symbol("vmfuzz_guest_spaces");
    places.buffer = host_guest_symbol("vmfuzz_guest_buffer");
    places.constructor = host_guest_symbol("vmfuzz_guest_construct");
    read_port();
    const char *objection = vmfuzz_describe(options, profile);
    if (objection)
        return objection;
    if (vmfuzz_machine.ram.end > layout.code.start)
        return "on the CPU a port has at most 512M of RAM, unless its .ram_end says more";
    vmfuzz_machine.image = (struct kernel_span){layout.code.start, layout.data.end};
    profile->text = layout.code;
    profile->data = layout.data;
    detected.length = 0;
    vmfuzz_note_printf(&detected,
                       "%sit is compiled for RV%u, and runs on one hart of the emulated CPU\n",
                       profile->detected, 8 * places.word);
    profile->detected = detected.text;
    return NULL;
}

static void start(struct kernel_profile *profile, const struct kernel_call *call,
                  struct kernel_reply *reply)
{
    host_guest_start();
    vmfuzz_boot(profile, call, reply);
}

const struct kernel_adapter vmfuzz_kernel = {describe, start, vmfuzz_serve, vmfuzz_take,
                                             GUEST_PATH};
