#include "machine/satp.h"

void satp_check(struct machine *machine, uint64_t value, site_t site)
{
    struct ram *ram = &machine->ram;
    struct satp satp = satp_split(machine->geometry, value);
    if (satp.mode == 0 && value != 0)
        incident_note(&machine->incident, INCIDENT_BAD_SATP, site,
                      "wrote 0x%lx to satp: it has no mode, so paging stays off", value);
    if (satp.mode == 0 || ram_frame(ram, satp.root))
        return;
    uint64_t field = satp.root >> FRAME_SHIFT,
             whole = value & ((UINT64_C(1) << machine->geometry->mode_shift) - 1);
    bool unshifted = !frame_offset(field) &&
                     (ram_frame(ram, field) || ram_frame(ram, whole) || ram_frame(ram, value));
    incident_note(&machine->incident, INCIDENT_BAD_SATP, site, "wrote 0x%lx to satp: %s", value,
                  unshifted ? "it holds the table's address in place of its page number"
                            : "there is no RAM where it says that the table is");
}

void satp_report_wrong_table(struct machine *machine, uint64_t value, uint64_t ignored,
                             uint64_t root, site_t site)
{
    if (ignored)
        incident_note(&machine->incident, INCIDENT_BAD_SATP, site,
                      "wrote 0x%lx to satp: its mode is %u, not %u", ignored,
                      satp_split(machine->geometry, ignored).mode, machine->geometry->satp_mode);
    satp_check(machine, value, site);
    incident_note(&machine->incident, INCIDENT_BAD_SATP, site,
                  "left 0x%lx in satp: it does not select the table at 0x%lx", value, root);
}

void satp_check_selects(struct machine *machine, uint64_t value, uint64_t root, site_t site)
{
    struct satp satp = satp_split(machine->geometry, value);
    bool is_ignored = satp.mode && satp.mode != machine->geometry->satp_mode;
    if (satp.mode != machine->geometry->satp_mode || satp.root != root)
        satp_report_wrong_table(machine, is_ignored ? 0 : value, is_ignored ? value : 0, root,
                                site);
}
