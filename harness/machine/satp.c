#include "machine/satp.h"

#include "machine/incident.h"
#include "machine/ram.h"

static void check_mode(const struct geometry *geometry, struct satp satp, uint64_t value,
                       site_t site)
{
    if (satp.mode == 0 && value != 0)
        incident_note(INCIDENT_BAD_SATP, site,
                      "wrote 0x%lx to satp: it has no mode, so paging stays off", value);
    else if (satp.mode != 0 && satp.mode != geometry->satp_mode)
        incident_note(INCIDENT_BAD_SATP, site, "wrote 0x%lx to satp: its mode is %u, not %u", value,
                      satp.mode, geometry->satp_mode);
}

static void check_root(const struct geometry *geometry, struct satp satp, uint64_t value,
                       site_t site)
{
    if (satp.mode == 0 || ram_frame(satp.root))
        return;
    uint64_t field = satp.root >> FRAME_SHIFT,
             whole = value & ((UINT64_C(1) << geometry->mode_shift) - 1);
    bool unshifted =
        !frame_offset(field) && (ram_frame(field) || ram_frame(whole) || ram_frame(value));
    incident_note(INCIDENT_BAD_SATP, site, "wrote 0x%lx to satp: %s", value,
                  unshifted ? "it holds the table's address in place of its page number"
                            : "there is no RAM where it says that the table is");
}

void satp_check(const struct geometry *geometry, uint64_t value, site_t site)
{
    struct satp satp = satp_split(geometry, value);
    check_mode(geometry, satp, value, site);
    check_root(geometry, satp, value, site);
}

bool satp_check_selects(const struct geometry *geometry, uint64_t value, uint64_t root, site_t site)
{
    struct satp satp = satp_split(geometry, value);
    if (satp.mode == geometry->satp_mode && satp.root == root)
        return true;
    satp_check(geometry, value, site);
    incident_note(INCIDENT_BAD_SATP, site,
                  "left 0x%lx in satp: it does not select the table at 0x%lx", value, root);
    return false;
}
