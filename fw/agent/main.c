#include "agent.h"

#include "common/riscv.h"
#include "hw.h"
#include "link.h"

_Noreturn void agent_entry(void);
extern char payload_buffer[];

static void answer(const struct agent_request *request, struct agent_reply *reply)
{
    switch (request->verb) {
    case AGENT_BOOT:
        return steps_boot(&request->options);
    case AGENT_STEP:
        return steps_run(&request->step, payload_buffer, &reply->step);
    case AGENT_PRESSURE:
        return budget_set_pressure(request->frames);
    case AGENT_SHOW:
        return steps_show(request->space);
    case AGENT_PROBE:
        return probe_run(&request->probe, &reply->probe);
    }
    link_fail("the agent got an unknown request");
}

void agent_serve(void)
{
    for (;;) {
        struct agent_request request;
        struct agent_reply reply = {0};
        link_receive(&request, sizeof request);
        if (request.payload_size > AGENT_PAYLOAD_LIMIT)
            link_fail("the agent got too large a request");
        link_receive(payload_buffer, request.payload_size);
        uint64_t start = read_time();
        answer(&request, &reply);
        reply.ticks = read_time() - start;
        link_send(&reply, sizeof reply);
        if (request.verb == AGENT_SHOW)
            link_pause();
    }
}

void hw_panic(const char *message)
{
    (void)message;
    struct agent_reply reply = {.step.kernel.outcome = OUTCOME_PANIC};
    link_send(&reply, sizeof reply);
    agent_entry();
}

void agent_trapped(void)
{
    link_fail("the agent trapped: cause %lu, address 0x%lx, pc 0x%lx",
              (unsigned long)CSR_READ(mcause), (unsigned long)CSR_READ(mtval),
              (unsigned long)CSR_READ(mepc));
}
