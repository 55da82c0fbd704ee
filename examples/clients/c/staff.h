/* What the C examples share: one extended call on a file defined from staff.fdt, and a check. */
#ifndef STAFF_H
#define STAFF_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "adabasx.h"

static uint32_t file_number;

static ABD describe(char kind, void *address, uint64_t size)
{
    return (ABD){.abdlen = L_ABD, .abdver = {'G', '2'}, .abdid = kind, .abdloc = 'I',
                 .abdsize = size, .abdsend = size, .abdaddr = address};
}

/* Runs a command on the salary of one record, as the calling thread's user. Returns the response. */
static int call(const char *command, char option1, uint64_t isn, int32_t *salary)
{
    char format_text[] = "AD.";
    ACBX acbx = {.acbxver = {'F', '2'}, .acbxlen = L_ACBX, .acbxcmd = {command[0], command[1]},
                 .acbxdbid = 12, .acbxfnr = file_number, .acbxisn = isn, .acbxcop = {option1}};
    ABD format = describe('F', format_text, strlen(format_text));
    ABD record = describe('R', salary, sizeof *salary);
    PABD abds[] = {&format, &record};
    return adabasx(&acbx, salary ? 2 : 0, abds);
}

static int end_transaction(void)
{
    return call("ET", ' ', 0, NULL);
}

/* Ends the program unless a result is the expected one. */
static void require(const char *what, int actual, int expected)
{
    if (actual != expected) {
        fprintf(stderr, "%s: expected %d, got %d\n", what, expected, actual);
        exit(EXIT_FAILURE);
    }
}

static void check(const char *what, int actual, int expected)
{
    require(what, actual, expected);
    printf("ok %s\n", what);
}

#endif
