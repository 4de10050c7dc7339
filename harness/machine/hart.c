#include "machine/hart.h"

#include "machine/host.h"
#include "machine/pages.h"
#include "machine/ram.h"
#include "machine/watcher.h"

#include <signal.h>
#include <sys/time.h>
#include <ucontext.h>

enum {
    TICKS_PER_SECOND = 100,
    VALGRIND_SLOWDOWN = 50,
    SIGNAL_STACK_SIZE = 256 << 10,
};

struct hart harts[HART_LIMIT] = {{.id = 0}, {.id = 1}, {.id = 2}, {.id = 3}};
struct hart *hart = harts;

static double ticks_per_patience;
static site_t samples[INCIDENT_SAMPLES];
static unsigned sample_count, samples_wanted;

static const int crash_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP};
static struct sigaction earlier_actions[NSIG];

unsigned host_hart(void)
{
    return hart->id;
}

void hart_escape(void)
{
    if (!hart->escape)
        fatal("the kernel stopped outside a call: %s", incident.what);
    _longjmp(*hart->escape, 1);
}

void host_panic(const char *message)
{
    incident_note(INCIDENT_PANIC, site_of(THIS_FRAME->caller), "panicked: \"%.150s\"",
                  message ? message : "");
    hart_escape();
}

void host_wild_access(const char *what)
{
    incident_note(INCIDENT_WILD_ACCESS, site_of(THIS_FRAME->caller), "%s", what);
    hart_escape();
}

void host_unsupported(const char *reason)
{
    incident_clear(); // whatever came before may be due to what is missing
    incident_note(INCIDENT_UNSUPPORTED, 0, "%s", reason);
    hart_escape();
}

static site_t site_of_signal(const ucontext_t *context)
{
    const greg_t *registers = context->uc_mcontext.gregs;
    // Sites are return addresses, which lie just past the instruction that they stand for.
    struct call_frame frame = {(const struct call_frame *)registers[REG_RBP],
                               registers[REG_RIP] + 1};
    return site_search(&frame);
}

static void note_crash(int number, const siginfo_t *information, const ucontext_t *context)
{
    site_t site = site_of_signal(context);
    uintptr_t address = (uintptr_t)information->si_addr;
    uintptr_t stack_pointer = context->uc_mcontext.gregs[REG_RSP];
    if (number == SIGFPE)
        incident_note(INCIDENT_PANIC, site, "divided by zero");
    else if (number == SIGILL || number == SIGTRAP)
        incident_note(INCIDENT_PANIC, site, "ran into a trap instruction or undefined behaviour");
    else if (address - stack_pointer + 16 * FRAME_SIZE < 32 * FRAME_SIZE)
        incident_note(INCIDENT_ENDLESS_LOOP, site, "recursed until the stack overflowed");
    else if (information->si_code == SI_KERNEL || address >> 32) // host addresses differ run by run
        incident_note(INCIDENT_WILD_ACCESS, site, "followed a pointer far outside RAM");
    else
        incident_note(INCIDENT_WILD_ACCESS, site, "touched address 0x%lx, where there is no RAM",
                      address);
}

static void on_crash(int number, siginfo_t *information, void *context)
{
    if (number == SIGSEGV && pages_handle_fault((uintptr_t)information->si_addr))
        return;
    if (!hart->escape) { // the harness's own fault: let it happen again without this handler
        sigaction(number, &earlier_actions[number], NULL);
        return;
    }
    note_crash(number, information, context);
    hart_escape();
}

static void on_tick(int number, siginfo_t *information, void *context)
{
    (void)number, (void)information;
    uintptr_t place = ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
    // Leaving is safe only from the kernel's own code; a later tick will find it there.
    if (!hart->escape || --hart->ticks_left > 0 || place - sites.base >= sites.size)
        return;
    samples[sample_count++] = site_of_signal(context);
    if (sample_count < samples_wanted)
        return;
    memcpy(incident_note(INCIDENT_ENDLESS_LOOP, samples[0], "does not finish")->samples, samples,
           sample_count * sizeof *samples);
    hart_escape();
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

void hart_setup(void)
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

bool hart_call(void (*code)(void *context), void *context, double patience)
{
    jmp_buf escape;
    struct hart *self = hart;
    self->stack_top = (uintptr_t)&escape;
    self->allocating = self->releasing = 0;
    self->ticks_left = (int64_t)(patience * ticks_per_patience) + 2;
    sample_count = 0;
    samples_wanted = sites.deep && patience >= 1 ? INCIDENT_SAMPLES : 1; // they take time too
    if (_setjmp(escape) != 0) {
        hart->escape = NULL;
        return false;
    }
    self->escape = &escape;
    code(context);
    self->escape = NULL;
    return true;
}
