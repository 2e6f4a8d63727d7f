/* Leaves the tables for unwinding out of a binary. The C runtime refers to the start and the end of them. */
SECTIONS { /DISCARD/ : { *(EXCLUDE_FILE(*crtbegin*.o *crtend*.o) .eh_frame) } } INSERT AFTER .text;
