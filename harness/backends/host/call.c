#include "backends/host/call.h"

#include "backends/host/pages.h"
#include "backends/host/processor.h"
#include "backends/host/schedule.h"
#include "backends/host/watcher.h"

#include <signal.h>
#include <string.h>
#include <sys/time.h>

enum {
    TICKS_PER_SECOND = 100,
    VALGRIND_SLOWDOWN = 50,
    SIGNAL_STACK_SIZE = 256 << 10,
};

// The signal handlers need these.
static double ticks_per_patience;
static site_t samples[INCIDENT_SAMPLES];
static unsigned sample_count, samples_wanted;

static const int crash_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP};
static struct sigaction earlier_actions[NSIG];

void call_escape(void)
{
    if (!host.call->escape)
        fatal("the kernel stopped outside a call: %s", host.machine.incident.what);
    _longjmp(*host.call->escape, 1);
}

// A crashed kernel may have left anything in the frame pointer, so each link is checked.
__attribute__((no_sanitize("address"))) site_t site_search(const struct call_frame *frame)
{
    if (host.guest.cpu)
        return guest_site();
    struct call_stack stack = {0};
    unsigned depth = 0, wanted = host.machine.sites.deep ? SITE_DEPTH : 1;
    uintptr_t floor = host.stack_top - HART_STACK_SIZE;
    while (depth < wanted) {
        if (frame->return_address - host.code_base < host.code_size)
            stack.offsets[depth++] = frame->return_address - host.code_base;
        uintptr_t caller = (uintptr_t)frame->caller;
        if (caller <= floor || caller >= host.stack_top || caller % sizeof(uintptr_t))
            break;
        frame = frame->caller;
        floor = caller;
    }
    return site_of_stack(&host.machine.sites, &stack);
}

static site_t site_of_signal(const ucontext_t *context)
{
    struct interruption at = processor_interruption(context);
    // Sites are return addresses, which lie just past the instruction that they stand for.
    struct call_frame frame = {(const struct call_frame *)at.frame, at.instruction + 1};
    return site_search(&frame);
}

static void note_crash(int number, const siginfo_t *information, const ucontext_t *context)
{
    site_t site = site_of_signal(context);
    uintptr_t address = (uintptr_t)information->si_addr;
    uintptr_t stack_pointer = processor_interruption(context).stack;
    if (number == SIGFPE)
        NOTE_INCIDENT(INCIDENT_PANIC, site, "divided by zero");
    else if (number == SIGILL || number == SIGTRAP)
        NOTE_INCIDENT(INCIDENT_PANIC, site, "ran into a trap instruction or undefined behaviour");
    else if (address - stack_pointer + 16 * FRAME_SIZE < 32 * FRAME_SIZE)
        NOTE_INCIDENT(INCIDENT_ENDLESS_LOOP, site, "recursed until the stack overflowed");
    else if (information->si_code == SI_KERNEL || address >> 32) // host addresses differ run by run
        NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site, "followed a pointer far outside RAM");
    else
        NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site, "touched address 0x%lx, where there is no RAM",
                      address);
}

static void on_crash(int number, siginfo_t *information, void *context)
{
    if (number == SIGSEGV && pages_handle_fault((uintptr_t)information->si_addr))
        return;
    // A fault of the harness itself is left to happen again, without this handler.
    if (!host.call || !host.call->escape) {
        sigaction(number, &earlier_actions[number], NULL);
        return;
    }
    note_crash(number, information, context);
    call_escape();
}

static void on_tick(int number, siginfo_t *information, void *context)
{
    (void)number, (void)information;
    uintptr_t place = processor_interruption(context).instruction;
    bool starving = schedule_may_be_starving();
    if (host.guest.cpu) // it counts instructions instead
        return;
    // Leaving is safe only from the kernel's own code; a later tick will find it there.
    if (!host.call || !host.call->escape || --host.call->ticks_left > 0 ||
        place - host.code_base >= host.code_size)
        return;
    if (starving) { // the compiler reports no load of a variable that is named directly
        NOTE_INCIDENT(INCIDENT_UNSUPPORTED, 0,
                      "a hart may be waiting for another on a plain variable, unseen");
        call_escape();
    }
    samples[sample_count++] = site_of_signal(context);
    if (sample_count < samples_wanted)
        return;
    if (NOTE_INCIDENT(INCIDENT_ENDLESS_LOOP, samples[0], "does not finish"))
        memcpy(host.machine.incident.samples, samples, sample_count * sizeof *samples);
    call_escape();
}

// It counts this process's own CPU time, so a busy host cannot cause a false alarm.
static void start_timer(void)
{
    struct timeval period = {.tv_usec = 1000000 / TICKS_PER_SECOND};
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){period, period}, NULL);
}

static void handle(int number, void (*handler)(int, siginfo_t *, void *))
{
    struct sigaction action = {.sa_sigaction = handler,
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER | SA_RESTART};
    struct sigaction earlier;
    sigaction(number, &action, &earlier);
    if (earlier.sa_sigaction != handler)
        earlier_actions[number] = earlier;
}

void call_setup(void)
{
    static uint8_t signal_stack[SIGNAL_STACK_SIZE];

    stack_t current;
    if (sigaltstack(NULL, &current) == 0 && current.ss_flags & SS_DISABLE)
        sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);
    for (size_t i = 0; i < COUNT_OF(crash_signals); i++)
        handle(crash_signals[i], on_crash);
    handle(SIGVTALRM, on_tick);

    ticks_per_patience = TICKS_PER_SECOND * (watcher_is_present() ? VALGRIND_SLOWDOWN : 1);
    start_timer();
}

void call_extend(double seconds)
{
    int64_t ticks = (int64_t)(seconds * ticks_per_patience);
    host.call->ticks_left += ticks;
    host.call->ticks_allowed += ticks;
}

bool call_guarded(void (*code)(void *context), void *context, double patience)
{
    jmp_buf escape;
    struct hart_call *self = host.call;
    struct allocator_call *allocator = &host.machine.hart->allocator;
    host.stack_top = self->stack_top = (uintptr_t)&escape;
    allocator->allocating = allocator->releasing = 0;
    self->ticks_left = self->ticks_allowed = (int64_t)(patience * ticks_per_patience) + 2;
    self->allocations = sample_count = 0;
    host.guest.is_running = false;
    // Each sample of an endless loop takes one more tick.
    samples_wanted = host.machine.sites.deep && patience >= 1 ? INCIDENT_SAMPLES : 1;
    // NOLINTBEGIN(clang-analyzer-core.StackAddressEscape): `stack_top` is only ever compared.
    if (_setjmp(escape) != 0) {
        host.call->escape = NULL;
        return false;
    }
    self->escape = &escape;
    code(context);
    self->escape = host.call->escape = NULL; // a boot may end as another hart
    return true;
    // NOLINTEND(clang-analyzer-core.StackAddressEscape)
}
