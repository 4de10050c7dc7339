#include "process.h"

#include "common/devices.h"
#include "common/library.h"
#include "common/riscv.h"
#include "common/system_calls.h"
#include "console.h"
#include "file.h"
#include "hart.h"
#include "kalloc.h"
#include "store.h"

enum {
    PROCESS_SLOTS = 64,
    SPACE_SLOTS = PROCESS_SLOTS + HW_HART_LIMIT, // an exec needs a second for a while
    FIRST_ID = 1,
};

struct program {
    const char *name; // NULL ends the list
    const uint8_t *image, *end;
};

extern const struct program programs[];

static struct hw_lock lock;
static struct process table[PROCESS_SLOTS];
static struct space spaces[SPACE_SLOTS];
static bool space_is_taken[SPACE_SLOTS];
static unsigned last_taken;
static int next_id = FIRST_ID;
static unsigned idle_harts, used_harts; // a bit for each

struct trapframe *process_frame(const struct process *process)
{
    return frame_pointer(process->thread.trapframe);
}

// With the lock.
static void make_ready(struct process *process)
{
    process->state = PROCESS_READY;
    if (idle_harts) {
        unsigned hart = __builtin_ctz(idle_harts);
        idle_harts &= ~(1U << hart);
        hart_wake(hart);
    }
}

struct process *process_take(void)
{
    struct process *taken = NULL;
    unsigned self = 1U << hw_hart();
    hw_lock(&lock);
    for (unsigned i = 0; i < PROCESS_SLOTS && !taken; i++) {
        last_taken = (last_taken + 1) % PROCESS_SLOTS;
        if (table[last_taken].state == PROCESS_READY)
            taken = &table[last_taken];
    }
    idle_harts |= self;
    if (taken) {
        taken->state = PROCESS_OWNED;
        idle_harts &= ~self;
        used_harts |= self;
    }
    hw_unlock(&lock);
    return taken;
}

static bool is_asleep(enum process_state state)
{
    return state == PROCESS_WAITING || state == PROCESS_READING || state == PROCESS_PIPING;
}

void process_release(struct process *process, enum process_state state)
{
    hw_lock(&lock);
    if (state == PROCESS_READY || (process->killed && is_asleep(state)))
        make_ready(process);
    else
        process->state = state;
    hw_unlock(&lock);
}

static struct process *create(struct process *parent)
{
    struct process *found = NULL;
    hw_lock(&lock);
    for (struct process *process = table; process < table + PROCESS_SLOTS; process++) {
        if (!found && process->state == PROCESS_FREE)
            found = process;
    }
    if (found)
        *found = (struct process){.state = PROCESS_OWNED, .id = next_id++, .parent = parent};
    hw_unlock(&lock);
    return found;
}

// One that does not exist yet. There are enough for all.
static struct space *take_space(void)
{
    unsigned slot = 0;
    hw_lock(&lock);
    while (space_is_taken[slot])
        slot++;
    space_is_taken[slot] = true;
    hw_unlock(&lock);
    return &spaces[slot];
}

static void give_back(struct space *space)
{
    hw_lock(&lock);
    space_is_taken[space - spaces] = false;
    hw_unlock(&lock);
}

static void leave_space(struct process *process)
{
    struct space *space = process->thread.space;
    if (space && thread_exit(&process->thread))
        give_back(space);
}

static bool load(struct space *space, const char *path, const char *const *arguments,
                 struct user_start *start)
{
    struct stored_file *file = store_open(path, false);
    if (file) {
        enum vm_status status = store_exec(file, space, arguments, start);
        store_close(file);
        return status == VM_OK;
    }
    const struct program *program = programs;
    while (program->name && !string_equal(program->name, store_name(path)))
        program++;
    return program->name &&
           exec(space, program->image, program->end - program->image, arguments, start) == VM_OK;
}

bool process_exec(struct process *process, const char *path, const char *const *arguments)
{
    struct user_start start;
    struct space *fresh = take_space();
    if (!load(fresh, path, arguments, &start)) {
        give_back(fresh);
        return false;
    }
    leave_space(process);
    process->thread = thread_first(fresh);
    size_t length = smaller(string_length(path), sizeof process->name - 1);
    memcpy(process->name, path, length);
    process->name[length] = '\0';
    *process_frame(process) = (struct trapframe){
        .pc = start.entry.value,
        .registers = {[REGISTER_SP] = start.stack_pointer.value,
                      [REGISTER_A0] = start.argument_count,
                      [REGISTER_A1] = start.argument_vector.value},
    };
    return true;
}

void process_start_first(const char *const *arguments)
{
    struct process *first = create(NULL);
    if (!first || !process_exec(first, arguments[0], arguments))
        panic("cannot start %s", arguments[0]);
    for (unsigned i = STANDARD_INPUT; i <= STANDARD_ERROR; i++)
        first->files[i] = file_open_console();
    process_release(first, PROCESS_READY);
}

// The child has its thread, with a copy of the parent's registers. Returns its id.
static int start_child(const struct process *parent, struct process *child)
{
    int id = child->id;
    memcpy(child->name, parent->name, sizeof child->name);
    for (unsigned i = 0; i < PROCESS_DESCRIPTORS; i++)
        child->files[i] = file_share(parent->files[i]);
    process_frame(child)->registers[REGISTER_A0] = 0;
    process_release(child, PROCESS_READY);
    return id;
}

int process_fork(struct process *parent)
{
    struct process *child = create(parent);
    if (!child)
        return -1;
    struct space *space = take_space();
    if (thread_fork(&parent->thread, space) != VM_OK) {
        give_back(space);
        process_release(child, PROCESS_FREE);
        return -1;
    }
    child->thread = thread_first(space);
    return start_child(parent, child);
}

int process_clone(struct process *parent, uintptr_t stack)
{
    struct process *child = create(parent);
    if (!child)
        return -1;
    if (thread_clone(&parent->thread, &child->thread) != VM_OK) {
        process_release(child, PROCESS_FREE);
        return -1;
    }
    process_frame(child)->registers[REGISTER_SP] = stack;
    return start_child(parent, child);
}

// With the lock. No one will ask for an orphan's status.
static void disown_children(const struct process *parent)
{
    for (struct process *child = table; child < table + PROCESS_SLOTS; child++) {
        if (child->parent != parent)
            continue;
        child->parent = NULL;
        if (child->state == PROCESS_ENDED)
            child->state = PROCESS_FREE;
    }
}

void process_exit(struct process *process, int status)
{
    if (process->id == FIRST_ID)
        power_off((uint8_t)status);
    for (unsigned i = 0; i < PROCESS_DESCRIPTORS; i++)
        file_close(process->files[i]);
    leave_space(process);
    hw_lock(&lock);
    disown_children(process);
    process->status = status;
    process->state = process->parent ? PROCESS_ENDED : PROCESS_FREE;
    if (process->parent && process->parent->state == PROCESS_WAITING)
        make_ready(process->parent);
    hw_unlock(&lock);
}

// With the lock. A child that has ended if there is one, else any child, else NULL.
static struct process *find_child(const struct process *parent)
{
    struct process *found = NULL;
    for (struct process *child = table; child < table + PROCESS_SLOTS; child++) {
        if (child->state != PROCESS_FREE && child->parent == parent &&
            (!found || child->state == PROCESS_ENDED))
            found = child;
    }
    return found;
}

int process_reap(struct process *parent, int *status)
{
    hw_lock(&lock);
    struct process *child = find_child(parent);
    int id = child ? 0 : -1;
    if (child && child->state == PROCESS_ENDED) {
        id = child->id;
        *status = child->status;
        child->state = PROCESS_FREE;
    }
    hw_unlock(&lock);
    return id;
}

void process_wait(struct process *process)
{
    hw_lock(&lock);
    const struct process *child = find_child(process); // it may have ended since process_reap
    if (child && child->state != PROCESS_ENDED && !process->killed)
        process->state = PROCESS_WAITING;
    else
        make_ready(process);
    hw_unlock(&lock);
}

bool process_kill(int id)
{
    bool found = false;
    hw_lock(&lock);
    for (struct process *process = table; process < table + PROCESS_SLOTS; process++) {
        if (process->state == PROCESS_FREE || process->id != id)
            continue;
        found = process->killed = true;
        if (is_asleep(process->state))
            make_ready(process);
    }
    hw_unlock(&lock);
    return found;
}

bool process_is_killed(const struct process *process)
{
    hw_lock(&lock);
    bool killed = process->killed;
    hw_unlock(&lock);
    return killed;
}

void process_wake(enum process_state state)
{
    hw_lock(&lock);
    for (struct process *process = table; process < table + PROCESS_SLOTS; process++) {
        if (process->state == state)
            make_ready(process);
    }
    hw_unlock(&lock);
}

unsigned process_count_active(void)
{
    unsigned count = 0;
    hw_lock(&lock);
    for (const struct process *process = table; process < table + PROCESS_SLOTS; process++)
        count += process->state == PROCESS_OWNED || process->state == PROCESS_READY;
    hw_unlock(&lock);
    return count;
}

unsigned process_harts_used(void)
{
    hw_lock(&lock);
    unsigned count = __builtin_popcount(used_harts);
    hw_unlock(&lock);
    return count;
}
