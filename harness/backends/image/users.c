#include "backends/image/users.h"

#include "backends/image/image.h"
#include "backends/image/usual_forms.h"
#include "machine/tlb.h"

#include <stdio.h>
#include <string.h>

// A tag is a mark, the process's place in the list, a count of its traps and the register's number.
enum {
    TAG_MARK = 0x3,
    MARK_SHIFT = 28,
    PLACE_SHIFT = 16,
    PLACE_MASK = 0xfff,
    COUNT_SHIFT = 5,
    COUNT_MASK = 0x7ff,
    NUMBER_MASK = 0x1f,
    FIRST_KEPT = 18, // s2 to s11, which a call must keep under any convention
    LAST_KEPT = 27,
    CALL_SIZE = 4,
};

#define UPPER_HALF UINT64_C(0x5eed000000000000)
// ra, sp, gp, tp and s0 to s11. A call may change the others, as a function may.
#define KEPT_BY_CALLS UINT32_C(0x0ffc031e)

static const char *const register_names[CPU_REGISTERS] = {
    "zero", "ra", "sp", "gp", "tp",  "t0",  "t1", "t2", "s0", "s1", "a0",
    "a1",   "a2", "a3", "a4", "a5",  "a6",  "a7", "s2", "s3", "s4", "s5",
    "s6",   "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6"};

static void give_tags(struct image *image, struct user *user)
{
    struct cpu_hart *registers = image_registers(image);
    uint64_t tag = (image->board.xlen == 64 ? UPPER_HALF : 0) | TAG_MARK << MARK_SHIFT |
                   (user - image->users.all) << PLACE_SHIFT |
                   (++user->departures & COUNT_MASK) << COUNT_SHIFT;
    for (unsigned i = 1; i < CPU_REGISTERS; i++)
        registers->x[i] = tag | i;
    registers->x[CPU_SP] = image_signed(image, user->sp);
    registers->pc = user->pc;
}

static bool is_tag(uint64_t value)
{
    return (uint32_t)value >> MARK_SHIFT == TAG_MARK;
}

// Two registers must agree, as one may be the very one that the kernel loses.
static struct user *find_by_tags(struct image *image)
{
    struct users *users = &image->users;
    struct user *previous = NULL;
    for (unsigned i = FIRST_KEPT; i <= LAST_KEPT; i++) {
        uint32_t tag = image_registers(image)->x[i], place = tag >> PLACE_SHIFT & PLACE_MASK;
        bool fits = is_tag(tag) && (tag & NUMBER_MASK) == i && place < users->count;
        if (fits && previous == &users->all[place])
            return previous;
        previous = fits ? &users->all[place] : NULL;
    }
    return NULL;
}

static uint64_t running_root(const struct image *image)
{
    return satp_split(image->machine.geometry, image_registers(image)->satp).root;
}

static struct stranger *find_stranger(struct users *users, uint64_t root)
{
    for (unsigned i = 0; i < MINIMUM(users->stranger_count, STRANGER_LIMIT); i++)
        if (users->strangers[i].root == root)
            return &users->strangers[i];
    return NULL;
}

// A shell that asks for a key may get none and ask again for ever, so it is taken over at once.
static void note_call_of_stranger(struct image *image)
{
    struct users *users = &image->users;
    uint64_t number = image_register(image, CPU_A7), read, write;
    usual_linux_number("read", &read);
    usual_linux_number("write", &write);
    users->strangers_call_like_linux |= number == read || number == write;
    if (number == read && !image_register(image, CPU_A0) && !users->count &&
        (!image->calls.convention || image->calls.convention == CONVENTION_LINUX))
        users->adopts = true;
}

void users_note_trap(struct image *image, const struct cpu_trap *trap)
{
    struct users *users = &image->users;
    if (image->turns.harts[image_hart(image)].user)
        return;
    if (!trap->interrupt && trap->cause == CPU_USER_ECALL)
        note_call_of_stranger(image);
    struct stranger *stranger = find_stranger(users, running_root(image));
    if (!stranger)
        stranger = &users->strangers[users->stranger_count++ % STRANGER_LIMIT];
    *stranger = (struct stranger){running_root(image), image_register(image, CPU_SP)};
}

// An exec may clear the registers. The one that began on this hart is the likeliest to end here.
static struct user *find_exec(struct image *image)
{
    struct users *users = &image->users;
    const struct stranger *stranger = find_stranger(users, running_root(image));
    struct user *found = NULL;
    if (stranger && stranger->sp == image_register(image, CPU_SP))
        return NULL;
    for (struct user *user = users->all; user < users->all + users->count; user++)
        if (user->state == USER_TRAPPED && user->departure == DEPARTURE_EXEC &&
            (!found || user->last_hart == image_hart(image)))
            found = user;
    return found;
}

static struct user *add_user(struct users *users)
{
    struct user *user = users->all;
    while (user < users->all + users->count && user->state != USER_NONE)
        user++;
    users->count += user == users->all + users->count;
    users->alive++;
    return user;
}

static struct user *adopt(struct image *image)
{
    struct user *user = add_user(&image->users);
    *user = (struct user){
        .is_helper = true, .pc = image_registers(image)->pc, .sp = image_register(image, CPU_SP)};
    user->first_sp = user->sp;
    memset(user->descriptors, -1, sizeof user->descriptors);
    image->users.adopts = false;
    return user;
}

static bool is_kernel_address(struct image *image, uint64_t value)
{
    struct machine *machine = &image->machine;
    uint64_t kernel_root = image->habits.kernel_root;
    return value - machine->ram.base < machine->ram.size ||
           kernel_file_physical(&image->kernel_file, value) ||
           (kernel_root && value > UINT32_MAX && machine_frame_at(machine, kernel_root, value));
}

// The hart has only just left the kernel's last instruction, and sepc has no record of that.
static site_t way_out(struct image *image)
{
    const struct kernel_function *function =
        kernel_file_find(&image->kernel_file, "userret __restore trampoline");
    return function ? function->start + 1 - image->backend.symbols.base : 0;
}

static void report_register(struct image *image, const char *name, uint64_t was, uint64_t is,
                            bool leaks, const char *when)
{
    struct incident *incident = &image->machine.incident;
    if (incident_note(incident, leaks ? INCIDENT_KERNEL_VALUE : INCIDENT_CHANGED_REGISTER,
                      way_out(image),
                      leaks ? "gave a process a value of the kernel's in %s"
                            : "did not give a process its %s back",
                      name))
        snprintf(incident->detail, sizeof incident->detail,
                 "%s it was 0x%lx, and back in user mode it is 0x%lx\n", when,
                 image_unsigned(image, was), image_unsigned(image, is));
}

// A call may clear the registers that it need not keep, and a0 and a1 hold its results.
static void check_registers(struct image *image, const struct user *before, const char *when)
{
    const struct cpu_hart *registers = image_registers(image);
    bool is_call = before->departure != DEPARTURE_INTERRUPT && before->departure != DEPARTURE_FAULT;
    for (unsigned i = 1; i < CPU_REGISTERS; i++) {
        uint64_t value = image_register(image, i);
        bool may_change = is_call && !(KEPT_BY_CALLS >> i & 1);
        if (registers->x[i] != before->registers[i] &&
            !(may_change && (!value || i == CPU_A0 || i == CPU_A1)))
            report_register(image, register_names[i], before->registers[i], value,
                            is_kernel_address(image, value) || (may_change && !is_tag(value)),
                            when);
    }
    uint64_t pc = image_unsigned(image, before->left_at + (is_call ? CALL_SIZE : 0));
    if (registers->pc != pc)
        report_register(image, "pc", pc, registers->pc, false, when);
}

// A new program may find anything in its registers, as long as it tells nothing of the kernel.
static void check_new_registers(struct image *image, const struct user *before)
{
    const struct cpu_hart *registers = image_registers(image);
    for (unsigned i = 1; i < CPU_REGISTERS; i++) {
        uint64_t value = image_register(image, i);
        bool is_own =
            value - image_register(image, CPU_SP) <= ARGUMENT_LIMIT * ARGUMENT_LENGTH_LIMIT ||
            value == registers->pc;
        bool is_junk =
            geometry_canonical(image->machine.geometry, value) != value && !is_tag(value);
        if (registers->x[i] != before->registers[i] && !is_own &&
            (is_junk || is_kernel_address(image, value)))
            report_register(image, register_names[i], before->registers[i], value, true,
                            "before exec");
    }
}

static void take_results(struct image *image, struct user *user)
{
    user->result = (int64_t)image_registers(image)->x[CPU_A0];
    user->second_result = image_register(image, CPU_A1);
}

static void take_root(struct image *image, struct user *user)
{
    const struct frame *frame = ram_frame(&image->machine.ram, running_root(image));
    user->root = running_root(image);
    user->root_issued_at = frame ? frame->issued_at : 0;
}

static void start_program(struct image *image, struct user *user)
{
    check_new_registers(image, user);
    take_results(image, user);
    take_root(image, user);
    user->pc = image_registers(image)->pc;
    user->sp = user->first_sp = image_register(image, CPU_SP);
    user->is_thread = false;
}

// The parent of a thread that is due to start at this very function, with registers of any kind.
static struct user *find_by_function(struct image *image)
{
    struct users *users = &image->users;
    for (struct user *user = users->all; user < users->all + users->count; user++)
        if (user->state == USER_UNBORN && user->is_thread && user->parent &&
            user->pc != user->parent->pc && user->pc == image_registers(image)->pc &&
            user->parent->root == running_root(image))
            return user->parent;
    return NULL;
}

// Without a function, a thread comes back from its parent's call with 0.
static bool is_newborn(struct image *image, const struct user *parent, const struct user *child)
{
    if (!child || child->state != USER_UNBORN || child->departure != DEPARTURE_CALL ||
        child->is_thread != (running_root(image) == parent->root))
        return false;
    if (!child->is_thread || child->pc != parent->pc)
        return !child->is_thread || image_registers(image)->pc == child->pc;
    return image_register(image, CPU_A0) == 0;
}

static struct user *greet(struct image *image, struct user *parent, struct user *child)
{
    if (child->is_thread) {
        child->sp = image_register(image, CPU_SP);
        child->registers[CPU_SP] = image_registers(image)->x[CPU_SP];
    }
    if (child->pc == parent->pc)
        check_registers(image, child, "in the parent");
    take_results(image, child);
    take_root(image, child);
    parent->unborn_child = NULL;
    return child;
}

// Returns who it really is: a fork's child has the tags of its parent.
static struct user *welcome(struct image *image, struct user *user)
{
    static const char *const occasions[] = {"before an interrupt", "before a system call",
                                            "before a page fault", "before a system call",
                                            "before a system call"};
    bool has_moved = running_root(image) != user->root;
    if (is_newborn(image, user, user->unborn_child))
        return greet(image, user, user->unborn_child);
    if (user->state == USER_DEAD || user->state == USER_NONE)
        image_give_up(image, "a process came back after it was taken for dead");
    if (user->departure == DEPARTURE_EXEC && (int64_t)image_registers(image)->x[CPU_A0] >= 0) {
        start_program(image, user);
        return user;
    }
    if (has_moved && user->departure != DEPARTURE_EXEC)
        image_give_up(image, "a process came back with another page table");
    check_registers(image, user, occasions[user->departure]);
    if (user->departure >= DEPARTURE_CALL)
        take_results(image, user);
    return user;
}

// Another hart may have changed the table and be about to ask for a fence. Then it is too early to
// judge, and turns_check_held does so after the step.
static bool may_be_amid_change(struct image *image)
{
    const struct users *users = &image->users;
    const struct user *arrival = find_by_tags(image);
    for (const struct user *user = users->all; user < users->all + users->count; user++)
        if (user != arrival && user->root == running_root(image) &&
            (user->state == USER_TRAPPED || user->state == USER_DEAD))
            return true;
    for (unsigned hart = 0; hart < HART_LIMIT; hart++)
        if (hart != image_hart(image) && image->turns.harts[hart].job)
            return true;
    return false;
}

struct user *users_arrive(struct image *image)
{
    struct users *users = &image->users;
    struct machine *machine = &image->machine;
    if (image->watching != WATCH_NOTHING && machine->ram.epoch != EPOCH_TRIAL &&
        cpu_geometry(image->board.cpu, image_hart(image)) && !may_be_amid_change(image))
        tlb_enter(machine, running_root(image));
    struct user *user = calls_has(&image->calls, CALL_THREAD) ? find_by_function(image) : NULL;
    if (!user && users->count)
        user = find_by_tags(image) ?: find_exec(image);
    if (user) {
        user = welcome(image, user);
    } else if (users->adopts) {
        take_root(image, user = adopt(image));
    } else {
        users->stranger_arrivals++;
        users->stranger_result = (int64_t)image_registers(image)->x[CPU_A0];
        return NULL;
    }
    user->state = USER_READY;
    user->hart = (int)image_hart(image);
    give_tags(image, user);
    return user;
}

void users_depart(struct image *image, struct user *user, enum departure departure)
{
    const struct cpu_hart *registers = image_registers(image);
    memcpy(user->registers, registers->x, sizeof user->registers);
    user->left_at =
        registers->privilege == CPU_MACHINE ? registers->machine.epc : registers->supervisor.epc;
    user->departure = departure;
    user->state = departure >= DEPARTURE_FAULT ? USER_TRAPPED : USER_READY;
    user->last_hart = user->hart;
    user->hart = NO_HART;
    struct user *child = user->unborn_child;
    if (child && departure == DEPARTURE_CALL && child->departure != DEPARTURE_CALL) {
        memcpy(child->registers, user->registers, sizeof child->registers);
        child->left_at = user->left_at;
        child->departure = DEPARTURE_CALL;
        child->last_hart = user->last_hart;
    }
}

void users_note_stack(struct image *image, struct user *user)
{
    user->kernel_stack = stack_mark(image);
}

// A thread with a stack of its own may have moved to another hart since its trap. Only debugging
// information shows that.
bool users_is_served(struct image *image, const struct user *user)
{
    const struct kernel_function *running =
        kernel_file_function_at(&image->kernel_file, image_registers(image)->pc);
    if (image->turns.has_process_stacks && running && *running->file)
        return stack_is_within(image, user->kernel_stack);
    return user->last_hart == image_hart(image) && image->turns.harts[image_hart(image)].is_in_call;
}

bool users_are_served(struct image *image)
{
    struct users *users = &image->users;
    for (struct user *user = users->all; user < users->all + users->count; user++)
        if ((user->state == USER_TRAPPED || user->state == USER_DEAD) &&
            users_is_served(image, user))
            return true;
    return false;
}

struct user *users_expect_child(struct users *users, struct user *parent)
{
    struct user *child = add_user(users);
    *child = (struct user){.state = USER_UNBORN,
                           .hart = NO_HART,
                           .parent = parent,
                           .size = parent->size,
                           .pc = parent->pc,
                           .sp = parent->sp,
                           .first_sp = parent->first_sp,
                           .mappings_made = parent->mappings_made};
    memcpy(child->descriptors, parent->descriptors, sizeof child->descriptors);
    memcpy(child->segments, parent->segments, sizeof child->segments);
    return parent->unborn_child = child;
}

void users_mark_dead(struct users *users, struct user *user)
{
    users->alive -= user->state != USER_DEAD;
    user->state = USER_DEAD;
    for (struct user *other = users->all; other < users->all + users->count; other++)
        if (other->parent == user)
            other->parent = NULL;
}

void users_forget(struct users *users, struct user *user)
{
    users_mark_dead(users, user);
    user->state = USER_NONE;
    if (user->parent && user->parent->unborn_child == user)
        user->parent->unborn_child = NULL;
}

bool users_are_saved_in(struct image *image, const struct user *user, const uint8_t *frame)
{
    return memmem(frame, FRAME_SIZE, &user->registers[FIRST_KEPT], image->board.xlen / 8);
}
