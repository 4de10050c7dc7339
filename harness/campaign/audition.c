#include "campaign/audition.h"

#include "backends/host/compile/cache.h"
#include "base/random.h"

#include <string.h>

// It calls each operation that a port may have, with nothing unusual.
static const char plain_steps[] =
    "vmfuzz-trace 1\np0 sbrk 0x2000\np0 store HEAP 0x41\np0 copyout HEAP+0xff8 16 0x61\n"
    "p0 copyin HEAP 16\np0 copyinstr HEAP 16\np0 protect HEAP 0x1000 r\np0 fork p1\n"
    "p1 store DATA 0x01\np1 mmap MAP0 0x1000 rw private zeroes 0\np1 munmap MAP0 0x1000\n"
    "p1 sbrk -0x1000\np1 exit\nt0 mappages 0x10000 0x1000 0x10000000 rw\nt0 walkaddr 0x10000\n"
    "t0 uvmunmap 0x10000 1\nt0 uvmfree\n";

static bool may_stem_from_host(enum rule rule)
{
    return rule == RULE_WILD_ACCESS || rule == RULE_PANIC || rule == RULE_OUTSIDE_RAM ||
           rule == RULE_MALFORMED_ENTRY;
}

// `library` may be NULL, with the reason in `failure`.
static bool gets_through(const char *library, const struct machine_options *machine,
                         struct text *failure)
{
    struct runner *runner = library ? run_open(library, CHECKS_STEP, failure) : NULL;
    struct run_result result = {.verdict = VERDICT_ERROR};
    struct trace trace = {0};
    if (runner && trace_parse(&trace, "steps", plain_steps, strlen(plain_steps), failure))
        run_trace(runner, &trace, &(struct run_request){.options = *machine}, &result);
    bool has_finding = result.verdict == VERDICT_FINDING;
    text_add(failure, has_finding ? result.finding.title : text_string(&result.error));
    run_close(runner);
    trace_free(&trace);
    text_free(&result.error);
    return has_finding ? !may_stem_from_host(result.finding.rule)
                       : result.verdict == VERDICT_PASSED;
}

// A library is named after all that made it, so it need get through only once.
static bool suits_host(const struct kernel_choice *choice, const struct machine_options *machine,
                       struct text *failure)
{
    char *library = builds_make_host(choice, VARIANT_CHECKED, failure);
    char *mark = library ? cache_path(hash_string(0, library), ".suits") : NULL;
    struct text ignored = {0};
    bool is_known = mark && cache_holds(mark);
    bool suits = is_known || gets_through(library, machine, failure);
    if (suits && !is_known)
        cache_write(mark, &(struct text){0}, &ignored);
    text_free(&ignored);
    free(mark);
    free(library);
    return suits;
}

char *audition_port(struct kernel_choice *choice, const struct machine_options *machine)
{
    struct text on_host = {0}, on_cpu = {0};
    char *library = NULL, *gist = NULL;
    if (!choice->backend && !choice->command && builds_kind(choice) == KERNEL_PORT &&
        !suits_host(choice, machine, &on_host))
        library = target_build_for_cpu(choice->folder, &on_cpu);
    if (library && gets_through(library, machine, &on_cpu)) {
        choice->backend = BACKEND_IMAGE;
        gist = builds_gist(text_string(&on_host));
    }
    text_free(&on_host);
    text_free(&on_cpu);
    free(library);
    return gist;
}
