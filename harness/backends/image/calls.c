#include "backends/image/calls.h"

#include "backends/image/image.h"
#include "backends/image/seats.h"

enum {
    PATIENT_CHOICES = 200,
    PATIENT_ROUNDS = 20,
    NEAR = 64 << 20,
    USUAL_CREATE = 0x200,
    SBRK_BREAK = 2, // among the parameters of sbrk
};

static bool goes_with(const struct form *form, enum convention convention)
{
    return form->line || form->convention == (convention ?: CONVENTION_XV6) ||
           (!form->convention && convention != CONVENTION_LINUX);
}

void calls_bind(struct calls *calls, const struct description *description,
                enum convention convention)
{
    *calls = (struct calls){
        .convention = convention,
        .open_flags = {[OPEN_BOTH] = description_constant_or(description, "O_RDWR", 2),
                       [OPEN_READING] = description_constant_or(description, "O_RDONLY", 0),
                       [OPEN_WRITING] = description_constant_or(description, "O_WRONLY", 1)},
        .eager = description_constant_or(description, "SBRK_EAGER", 0),
        .lazy = description_constant_or(description, "SBRK_LAZY", 0),
    };
    VECTOR_EACH(form, &description_binding(description)->forms)
        if (form->call < CALL_PROTECT && !calls->forms[form->call] && goes_with(form, convention))
            calls->forms[form->call] = form;
}

const struct form *calls_next_form(const struct image *image, enum call call,
                                   const struct form *last)
{
    const struct binding *binding = description_binding(image->description);
    for (const struct form *form = last ? last + 1 : binding->forms.items;
         form < binding->forms.items + binding->forms.count; form++)
        if (form->call == call && (*form->name || call == CALL_SHMGET) &&
            goes_with(form, image->calls.convention))
            return form;
    return NULL;
}

uint64_t calls_create_flags(const struct calls *calls)
{
    const struct form *form = calls->forms[CALL_OPEN];
    return calls->open_flags[OPEN_BOTH] |
           (form && form->has_flag[FLAG_NEW_FILE] ? form->flags[FLAG_NEW_FILE] : USUAL_CREATE);
}

// No mapping is at address 0, and a kernel may return -1 as an unsigned int.
bool calls_has_failed(const struct image *image, const struct user *user, enum call call)
{
    bool gives_address = call == CALL_MMAP || call == CALL_SHMAT || call == CALL_LEND;
    if (user->result == 0)
        return gives_address || image->calls.forms[call]->fails_with_zero;
    return (user->result < 0 && user->result > -(int64_t)FRAME_SIZE) || user->result == UINT32_MAX;
}

static uint64_t argument_for(const struct term *term, const struct request *request)
{
    uint64_t value = term->parameter < 0 ? 0 : request->arguments[term->parameter];
    return term->constant |
           (term->in_pages ? (value >> FRAME_SHIFT) + (frame_offset(value) != 0) : value);
}

static struct cpu_hart *take_registers(struct image *image, const struct user *user)
{
    image_select_hart(image, user->hart);
    struct cpu_hart *registers = image_registers(image);
    registers->x[CPU_SP] = image_signed(image, user->sp);
    return registers;
}

// To a kernel that is told the new break, 0 is a question about the present one.
static struct request with_break(const struct user *user, struct request request)
{
    if (request.call == CALL_SBRK && request.arguments[0])
        request.arguments[SBRK_BREAK] = user->size + request.arguments[0];
    return request;
}

struct system_call calls_spell(const struct calls *calls, const struct user *user,
                               const struct request *request)
{
    const struct form *form = calls->forms[request->call];
    struct request whole = with_break(user, *request);
    // A kernel refuses call 0, which is all the same a trap.
    struct system_call call = {.number = form ? form->number : 0};
    for (unsigned i = 0; form && i < CALL_ARGUMENTS; i++) {
        call.arguments[i] = argument_for(&form->arguments[i], &whole);
        call.descriptors |= form->arguments[i].is_descriptor << i;
    }
    return call;
}

// The address that the call was told to map at or to move the break to, if it answers otherwise
// than xv6's would. Or 0.
static uint64_t goal_of(const struct form *form, const struct system_call *call)
{
    for (unsigned i = 0; form && i < CALL_ARGUMENTS; i++)
        if (form->call == CALL_SBRK ? form->arguments[i].parameter == SBRK_BREAK
                                    : form->call == CALL_MMAP && form->succeeds_with_zero &&
                                          form->arguments[i].parameter == 0)
            return call->arguments[i];
    return 0;
}

// From here on the result reads as xv6's: the old break or the new mapping, or -1.
static void conclude(struct image *image, struct user *user)
{
    slices_withdraw(image, user);
    if (!user->goal || user->state != USER_READY)
        return;
    bool is_reached = !user->result || image_unsigned(image, user->result) == user->goal;
    user->result = !is_reached ? -1 : (int64_t)(user->moves_break ? user->size : user->goal);
    user->goal = 0;
}

void calls_begin(struct image *image, struct user *user, const struct request *request)
{
    struct cpu_hart *registers = take_registers(image, user);
    struct system_call call = calls_spell(&image->calls, user, request);
    user->goal = goal_of(image->calls.forms[request->call], &call);
    user->moves_break = request->call == CALL_SBRK;
    slices_lend(image, user, request, &call);
    for (unsigned i = 0; i < CALL_ARGUMENTS; i++)
        registers->x[CPU_A0 + i] = image_signed(image, call.arguments[i]);
    registers->x[CPU_A7] = call.number;
    cpu_ecall(image->board.cpu, user->hart);
    turns_release(image, user->hart,
                  request->call == CALL_EXEC    ? DEPARTURE_EXEC
                  : request->call == CALL_SLEEP ? DEPARTURE_SLEEP
                                                : DEPARTURE_CALL);
}

bool calls_try_access(struct image *image, struct user *user, struct user_access *access)
{
    struct cpu_hart *registers = take_registers(image, user);
    if (user_access_try(&image->machine, access))
        return false;
    if (access->kind == ACCESS_FETCH)
        registers->pc = image_unsigned(image, access->address & ~UINT64_C(1));
    cpu_fault(image->board.cpu, user->hart, access->kind, access->address,
              access->spurious ? MMU_INVALID : access->fault);
    turns_release(image, user->hart, DEPARTURE_FAULT);
    return true;
}

// Returns how many are not in user mode, and one of those that should come back.
static unsigned count_away(struct user *const *users, unsigned count, unsigned from,
                           const struct user **absent)
{
    unsigned away = 0;
    *absent = NULL;
    for (unsigned i = 0; i < count; i++) {
        const struct user *user = users[(from + i) % count];
        away += user->state != USER_READY;
        *absent = user->state == USER_TRAPPED ? user : *absent;
    }
    return away;
}

static bool await_all(struct image *image, struct user *const *users, unsigned count,
                      uint64_t exits)
{
    uint64_t requests = image->board.disk_requests;
    bool goes_on = image->turns.is_quiet || turns_run(image);
    for (unsigned choices = 0; goes_on;) {
        const struct user *absent;
        unsigned away = count_away(users, count, choices, &absent), round = seats_round(image);
        if (!absent || (image->crash.exits - MINIMUM(exits, image->crash.exits) >= away &&
                        image->turns.is_quiet))
            return image->turns.is_quiet || turns_run(image);
        if (!image->turns.is_quiet || requests != image->board.disk_requests)
            choices = 0;
        if (choices == 0) // without a call to sleep, no hart can be made to idle
            image->calls.has_idled = !calls_has(&image->calls, CALL_SLEEP);
        requests = image->board.disk_requests;
        if (++choices > PATIENT_CHOICES + PATIENT_ROUNDS * round)
            return true;
        // A sleeper may need another hart's timer, or to be the only one left to run.
        unsigned hart =
            choices <= 2 * round ? absent->last_hart : choices % image->board.hart_count;
        goes_on = seats_vacate(image, hart, choices > 3 * round && choices / round % 2);
        image->calls.has_idled |= image->turns.is_quiet && !image->turns.harts[hart].user;
    }
    return false;
}

bool calls_await(struct image *image, struct user *const *users, unsigned count, uint64_t exits)
{
    bool goes_on = await_all(image, users, count, exits);
    for (unsigned i = 0; i < count; i++)
        conclude(image, users[i]);
    return goes_on;
}

// Only a lack of memory gives a kernel cause to end a helper.
static bool await_return(struct image *image, struct user *user)
{
    if (!calls_await(image, &user, 1, UINT64_MAX) || user->state == USER_READY)
        return !image_has_stopped(image);
    if (user->is_helper && !image->errands.exempt.starved)
        crash_report_sleep(image, image->crash.last_sleep);
    return image_give_up(image, "a process did not come back from a call that vmfuzz added");
}

bool calls_make(struct image *image, struct user *user, const struct request *request)
{
    if (!seats_take(image, user, NO_HART))
        return false;
    calls_begin(image, user, request);
    return await_return(image, user);
}

bool calls_succeed(struct image *image, struct user *user, struct request request)
{
    return calls_make(image, user, &request) && !calls_has_failed(image, user, request.call);
}

static bool touch(struct image *image, struct user *user, uint64_t address, enum access kind)
{
    struct user_access access = {.root = user->root, .address = address, .kind = kind};
    while (seats_take(image, user, NO_HART) && calls_try_access(image, user, &access) &&
           await_return(image, user))
        if (access.faults == USER_FAULT_LIMIT)
            return !incident_note(&image->machine.incident, INCIDENT_UNSUPPORTED, 0,
                                  "a process of vmfuzz's own cannot use its stack, as %s",
                                  access.spurious ? "its hart may hold an old entry"
                                                  : mmu_reason(access.fault));
    return !image_has_stopped(image);
}

// Whether the kernel keeps A and D is for the trace's own accesses to show.
static bool touch_leniently(struct image *image, struct user *user, uint64_t address,
                            enum access kind)
{
    struct translation translation;
    if (image_translate(image, user->root, address, kind, &translation) != MMU_OK)
        return touch(image, user, address, kind);
    machine_update_entry(&image->machine, &translation);
    return true;
}

bool calls_put(struct image *image, struct user *user, uint64_t address, const void *bytes,
               size_t length)
{
    if (!seats_take(image, user, NO_HART) || !touch_leniently(image, user, address, ACCESS_STORE))
        return false;
    user_write(&image->machine, user->root, address, bytes, length);
    return true;
}

bool calls_get(struct image *image, struct user *user, uint64_t address, void *bytes, size_t length)
{
    return touch_leniently(image, user, address, ACCESS_LOAD) &&
           user_read(&image->machine, user->root, address, bytes, length);
}

bool calls_learn_size(struct image *image, struct user *user, uint64_t hint)
{
    if (!calls_has(&image->calls, CALL_SBRK))
        return true;
    if (!calls_make(image, user, &(struct request){CALL_SBRK, {0, image->calls.eager}}))
        return false;
    bool may_be_half =
        image->board.xlen == 64 && !image->profile->has.precise_break &&
        (user->result == (int32_t)user->result || user->result == (uint32_t)user->result);
    int32_t distance = (int32_t)(user->result - hint);
    user->size = !may_be_half                          ? image_unsigned(image, user->result)
                 : distance > -NEAR && distance < NEAR ? hint + distance
                                                       : (uint32_t)user->result;
    for (unsigned i = 0; i < image->users.count && calls_has(&image->calls, CALL_THREAD); i++)
        if (image->users.all[i].root == user->root)
            image->users.all[i].size = user->size;
    return true;
}

struct user *calls_helper(struct image *image, unsigned hart)
{
    struct user *best = image->users.all;
    hart = habits_hart(image, hart);
    for (unsigned other = 0; other < HART_LIMIT; other++) {
        struct user *user = image->turns.harts[other].user;
        if (user && user->is_helper && (other != hart || best->hart == NO_HART))
            best = user;
    }
    return best;
}
