#include "backends/image/turns.h"

#include "backends/image/clock.h"
#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "base/random.h"
#include "machine/tlb.h"

#include <stdlib.h>
#include <string.h>

// All are numbers of instructions.
enum {
    RUN_LIMIT = 2000000,
    TURN_LIMIT = 250000,
    FIRST_SLICE = 32000,
    RACING_SLICE = 1000,
    WAITING_SLICE = 100, // for a hart that was spinning, or has just interrupted another
    IDLE_STRETCH = 32000,
    LONG_IDLE_STRETCH = 200000,
    LONGEST_SPIN = 400,
    PER_DISK_REQUEST = 1000000,
    EXTENSION = 100000000, // of the limit
};

enum {
    IDLE_DEPTH = 800,         // bytes of stack that the idle loop's calls and interrupts may take
    ANOTHER_STACK = 16 << 10, // bytes from sp
    STEADY_PROGRESS = 32,     // frames taken or given back
    BUSY_STRANGERS = 100,     // returns to user mode
    IDLE_SAMPLES = 200,
    IDLE_SAMPLE_DISTANCE = 37, // instructions
    STUCK_TICKS = 4,
    OPCODE_MASK = 0x7f,
    OPCODE_ATOMIC = 0x2f,
};

enum ending {
    ENDING_NONE, // it is still at work
    ENDING_STOPPED,
    ENDING_HELD,
    ENDING_SWITCHED,
    ENDING_WAITING, // in wfi
    ENDING_IDLE,
    ENDING_SPINNING,
};

static struct turn_hart *running(struct image *image)
{
    return &image->turns.harts[image_hart(image)];
}

void turns_reset(struct turns *turns)
{
    *turns = (struct turns){.work_limit = UINT64_MAX};
    for (unsigned i = 0; i < HART_LIMIT; i++)
        turns->order[i] = i;
}

void turns_release(struct image *image, unsigned hart, enum departure departure)
{
    struct turn_hart *left = &image->turns.harts[hart];
    users_depart(image, left->user, departure);
    left->newcomer = left->user->kernel_stack.sp ? NULL : left->user;
    if (left->newcomer) // so that its first store to that stack is seen
        cpu_revoke_stores(image->board.cpu);
    left->user = NULL;
    left->is_in_call = departure >= DEPARTURE_FAULT;
    image->turns.is_quiet = false;
}

void turns_assign(struct turns *turns, unsigned hart, struct job *job)
{
    unsigned rank = 0;
    for (unsigned i = 0; i < HART_LIMIT; i++)
        rank += turns->harts[i].job != NULL;
    for (unsigned i = rank; i < HART_LIMIT; i++)
        if (turns->order[i] == hart)
            turns->order[i] = turns->order[rank];
    turns->order[rank] = hart;
    turns->harts[hart].job = job;
    turns->harts[hart].until_interrupt = job->interrupt_at;
    job->instructions = 0;
}

void turns_drop_jobs(struct turns *turns)
{
    for (unsigned i = 0; i < HART_LIMIT; i++) {
        turns->order[i] = i;
        turns->harts[i].job = NULL;
        turns->harts[i].until_interrupt = 0;
    }
}

// Whether a count that was running has reached 0.
static bool count_down(uint64_t *left, uint64_t spent)
{
    bool was_running = *left;
    *left -= MINIMUM(*left, spent);
    return was_running && !*left;
}

static void put_off_limit(struct image *image, uint64_t instructions)
{
    image->turns.limit += instructions;
    if (image->turns.instructions > image->turns.work_limit)
        incident_note(&image->machine.incident, INCIDENT_TOO_MUCH_WORK, 0, "too much work");
}

static void account(struct image *image, uint64_t spent)
{
    struct turns *turns = &image->turns;
    struct turn_hart *hart = running(image);
    turns->instructions += spent;
    if (hart->job)
        hart->job->instructions += spent;
    if (count_down(&hart->until_interrupt, spent))
        clock_fire(&image->board, 1U << image_hart(image));
    if (count_down(&turns->until_disk, spent))
        devices_finish_disk(image->board.devices);
    if (!turns->until_disk && devices_disk_due(image->board.devices) != DEVICES_NEVER) {
        turns->until_disk = DEVICES_DISK_TICKS;
        put_off_limit(image, PER_DISK_REQUEST);
    }
    if (image->recording.listener)
        recording_step(image);
}

static bool hold_arrival(struct image *image)
{
    struct turn_hart *hart = running(image);
    hart->user = users_arrive(image);
    hart->newcomer = NULL;
    hart->job = NULL;
    hart->is_in_call = false;
    hart->until_interrupt = 0;
    races_finish_hart(image, image_hart(image));
    return hart->user;
}

// It stops early after the hart has interrupted another, which it is then likely to wait for.
static enum ending run_for(struct image *image, uint64_t budget)
{
    const struct cpu_hart *registers = image_registers(image);
    for (uint64_t signals = image->board.signals; budget;) {
        uint64_t part = image->recording.listener ? 1 : budget, before = registers->executed;
        part = MINIMUM(part, running(image)->until_interrupt ?: part);
        part = MINIMUM(part, image->turns.until_disk ?: part);
        enum cpu_stop stop = cpu_run(image->board.cpu, image_hart(image), part);
        if (stop == CPU_AT_BREAKPOINT)
            hooks_take_over(image);
        if (image_has_stopped(image))
            return ENDING_STOPPED;
        account(image, registers->executed - before);
        budget -= MINIMUM(budget, registers->executed - before);
        if (stop == CPU_ENTERED_USER && hold_arrival(image))
            return ENDING_HELD;
        if (stop == CPU_WAITING)
            return ENDING_WAITING;
        if (races_is_paused(image) && (stop == CPU_REFUSED || stop == CPU_AT_BREAKPOINT))
            return ENDING_SWITCHED;
        if (signals != image->board.signals)
            budget = MINIMUM(budget, WAITING_SLICE);
    }
    return image_has_stopped(image) ? ENDING_STOPPED : ENDING_NONE;
}

static bool is_at_atomic(struct image *image)
{
    uint8_t first_byte;
    return memory_peek(image, image_registers(image)->pc, &first_byte, 1) &&
           (first_byte & OPCODE_MASK) == OPCODE_ATOMIC;
}

// A hart spins if it goes round a loop twice with the same values in its registers at every
// instruction. A first round that ends as it began is a cheap sign of that.
static enum ending look_for_spin(struct image *image)
{
    const struct cpu_hart *now = image_registers(image);
    struct turn_hart *hart = running(image);
    uint64_t x[CPU_REGISTERS], pc = now->pc, hashes[3] = {0};
    bool has_atomic = false, opens = false, closes = false; // its interrupts
    memcpy(x, now->x, sizeof x);
    for (unsigned round = 0, steps = 0; round < COUNT_OF(hashes); steps++) {
        enum ending ending = run_for(image, 1);
        if (ending || steps == LONGEST_SPIN * (round + 1))
            return ending;
        hashes[round] += round ? hash_bytes(now->pc, now->x, sizeof x) : 0;
        *(now->mstatus & CPU_STATUS_SIE ? &opens : &closes) = true;
        has_atomic = has_atomic || (round == 2 && is_at_atomic(image));
        if (now->pc != pc || now->x[CPU_RA] != x[CPU_RA])
            continue;
        if (memcmp(now->x, x, sizeof x) != 0)
            return ENDING_NONE;
        round++;
    }
    if (hashes[1] != hashes[2])
        return ENDING_NONE;
    hart->spin = hashes[1] | 1;
    hart->spins_on_atomic = has_atomic;
    // A loop that takes a lock and gives it back may turn interrupts off and on, as no wait does.
    hart->is_stuck = now->privilege == CPU_MACHINE ||
                     (now->privilege == CPU_SUPERVISOR && (!opens || (has_atomic && !closes)));
    races_note_wait(image);
    return ENDING_SPINNING;
}

static bool is_in_idle_loop(struct image *image)
{
    uint64_t idle_sp = running(image)->idle_sp;
    uint64_t reach = IDLE_DEPTH + running(image)->idle_range;
    return idle_sp && image_register(image, CPU_SP) - (idle_sp - reach) < 2 * reach;
}

// A scheduler may be slow to choose, and one that knows wfi usually gets there in the end.
static uint64_t idle_stretch(struct image *image)
{
    return image->turns.is_patient || running(image)->waiting_sp ? LONG_IDLE_STRETCH : IDLE_STRETCH;
}

// A hart that has its interrupts on holds no lock for which the others would have to wait.
static enum ending reach_safe_point(struct image *image, enum ending otherwise)
{
    for (unsigned i = 0; i < LONGEST_SPIN && !(image_registers(image)->mstatus & CPU_STATUS_SIE);
         i++) {
        enum ending ending = run_for(image, 1);
        if (ending)
            return ending;
    }
    return otherwise;
}

// A kernel may be slow with each page, but it cannot go on taking or giving back frames for ever.
// Or the instructions may have gone to the kernel's own programs, as to an init that keeps trying
// to start a shell while there is no memory.
static void meet_limit(struct image *image)
{
    struct turns *turns = &image->turns;
    uint64_t frames = llabs(image->allocator.balance - turns->earlier_balance);
    turns->earlier_balance = image->allocator.balance;
    uint64_t drawn = MINIMUM(turns->reserve, EXTENSION);
    turns->reserve -= drawn;
    if (drawn || frames >= STEADY_PROGRESS)
        put_off_limit(image, frames >= STEADY_PROGRESS ? EXTENSION : drawn);
    else if (turns->is_up &&
             image->users.stranger_arrivals - turns->earlier_arrivals > BUSY_STRANGERS)
        image_give_up(image, "the kernel's own programs never come to rest");
    else
        crash_report_loop(image);
}

void turns_set_limit(struct image *image, uint64_t instructions)
{
    image->turns.limit = image->turns.instructions + instructions;
    image->turns.earlier_arrivals = image->users.stranger_arrivals;
    image->turns.earlier_balance = image->allocator.balance;
    image->turns.reserve = 0;
}

void turns_set_reserve(struct turns *turns, uint64_t reserve, uint64_t most)
{
    turns->reserve = reserve;
    turns->work_limit = turns->instructions + most;
}

static enum ending take_turn(struct image *image, bool was_spinning)
{
    struct turns *turns = &image->turns;
    uint64_t start = turns->instructions, idle_since = is_in_idle_loop(image) ? start : UINT64_MAX;
    uint64_t slice = was_spinning                  ? WAITING_SLICE
                     : races_are_on(&image->races) ? RACING_SLICE
                                                   : FIRST_SLICE;
    for (; turns->instructions - start < TURN_LIMIT; slice *= 2) {
        uint64_t stores = image->board.fresh_stores;
        enum ending ending = run_for(image, slice) ?: look_for_spin(image);
        if (ending)
            return ending;
        idle_since = is_in_idle_loop(image) ? MINIMUM(idle_since, turns->instructions) : UINT64_MAX;
        if (idle_since != UINT64_MAX && turns->instructions - idle_since >= idle_stretch(image)) {
            turns->limit += turns->instructions - idle_since; // idling is no part of any loop
            return reach_safe_point(image, ENDING_IDLE);
        }
        if (image_registers(image)->privilege == CPU_USER && turns->is_up) {
            clock_fire(&image->board, 1U << image_hart(image)); // a stranger has had its time
        } else if (turns->instructions > turns->limit && idle_since == UINT64_MAX) {
            meet_limit(image);
            if (image_has_stopped(image))
                return ENDING_STOPPED;
        }
        if (!turns->is_up && stores == image->board.fresh_stores) // it may well be idle
            break;
    }
    return reach_safe_point(image, ENDING_NONE);
}

// Returns whether the hart did anything that may let another get further.
static bool visit(struct image *image, unsigned number)
{
    struct turn_hart *hart = &image->turns.harts[number];
    if (hart->is_unused || !cpu_is_awake(image->board.cpu, number))
        return false;
    struct hart *earlier = image->machine.hart;
    image_select_hart(image, number);
    if (hart->user && !cpu_take_interrupt(image->board.cpu, number)) {
        image->machine.hart = earlier;
        return false;
    }
    if (hart->user)
        turns_release(image, number, DEPARTURE_INTERRUPT);
    uint64_t spin = hart->spin;
    hart->spin = 0;
    hart->is_stuck = false;
    enum ending ending = take_turn(image, spin);
    return ending != ENDING_IDLE && (ending != ENDING_SPINNING || hart->spin != spin);
}

static bool select_stuck_hart(struct image *image)
{
    for (unsigned i = 0; i < HART_LIMIT && image->turns.is_up; i++) {
        unsigned number = image->turns.order[i];
        if (image->turns.harts[number].is_stuck && !image->turns.harts[number].is_unused) {
            image_select_hart(image, number);
            return true;
        }
    }
    return false;
}

bool turns_run(struct image *image)
{
    struct turns *turns = &image->turns;
    uint64_t end = turns->instructions + RUN_LIMIT;
    turns->is_quiet = false;
    for (unsigned ticks = 0;
         turns->instructions < end && !turns->is_quiet && !image_has_stopped(image);) {
        bool has_moved = false;
        for (unsigned i = 0; i < HART_LIMIT && !image_has_stopped(image); i++)
            has_moved |= turns->order[i] < image->board.hart_count && visit(image, turns->order[i]);
        if (has_moved || devices_finish_disk(image->board.devices))
            continue;
        if (!select_stuck_hart(image))
            turns->is_quiet = true;
        else if (ticks++ < STUCK_TICKS) // it may be waiting for time to pass
            clock_fire(&image->board, CLOCK_ALL_HARTS);
        else
            crash_report_spin(image, running(image)->spins_on_atomic);
    }
    return !image_has_stopped(image);
}

bool turns_run_patiently(struct image *image)
{
    image->turns.is_patient = true;
    bool goes_on = turns_run(image);
    image->turns.is_patient = false;
    return goes_on;
}

// Code that is not optimised goes through many more calls, with larger frames.
static uint64_t measure_idle_range(struct image *image)
{
    uint64_t first = image_register(image, CPU_SP), range = 0;
    for (unsigned i = 0; i < IDLE_SAMPLES && !run_for(image, IDLE_SAMPLE_DISTANCE); i++) {
        uint64_t sp = image_register(image, CPU_SP);
        uint64_t distance = MAXIMUM(sp, first) - MINIMUM(sp, first);
        range = distance < FRAME_SIZE ? MAXIMUM(range, distance) : range;
    }
    reach_safe_point(image, ENDING_NONE);
    return range > IDLE_DEPTH / 2 ? 2 * range : 0;
}

void turns_learn_idling(struct image *image)
{
    for (unsigned number = 0; number < image->board.hart_count; number++) {
        struct turn_hart *hart = &image->turns.harts[number];
        const struct cpu_hart *registers = image->board.harts[number];
        image_select_hart(image, number);
        if (registers->privilege == CPU_SUPERVISOR && !registers->waiting && !hart->is_stuck)
            hart->idle_range = measure_idle_range(image);
        hart->is_unused = hart->is_stuck && !hart->spins_on_atomic && number > 0;
        if (registers->privilege == CPU_SUPERVISOR)
            *(registers->waiting ? &hart->waiting_sp : &hart->idle_sp) =
                image_unsigned(image, registers->x[CPU_SP]);
    }
}

// A scheduler that waited in wfi may go round without it once there are more processes. Its stack
// gives it away, but only if processes have other stacks.
static void look_for_scheduler_stacks(struct image *image)
{
    uint64_t sp = image_register(image, CPU_SP);
    uint64_t idle_sp = running(image)->idle_sp ?: running(image)->waiting_sp;
    if (!idle_sp || MAXIMUM(sp, idle_sp) - MINIMUM(sp, idle_sp) < ANOTHER_STACK)
        return;
    image->turns.has_process_stacks = true;
    for (struct turn_hart *hart = image->turns.harts; hart < image->turns.harts + HART_LIMIT;
         hart++)
        hart->idle_sp = hart->idle_sp ?: hart->waiting_sp;
}

void turns_note_stack(struct image *image)
{
    struct turn_hart *hart = running(image);
    if (!hart->newcomer)
        return;
    users_note_stack(image, hart->newcomer);
    hart->newcomer = NULL;
    look_for_scheduler_stacks(image);
}

bool turns_check_held(struct image *image)
{
    struct machine *machine = &image->machine;
    struct hart *running = machine->hart;
    if (image->watching == WATCH_NOTHING || machine->ram.epoch == EPOCH_TRIAL)
        return !image_has_stopped(image);
    for (unsigned hart = 0; hart < HART_LIMIT && !image_has_stopped(image); hart++) {
        const struct user *user = image->turns.harts[hart].user;
        image_select_hart(image, hart);
        if (user && !user->is_helper)
            tlb_enter(machine, user->root);
    }
    machine->hart = running;
    return !image_has_stopped(image);
}
