/*
 * A program that outlives its server. Usage: restart FILE, an empty file.
 * It asks twice for something to be done to the server, and waits for a line of input each time.
 */
#include "staff.h"

static void ask(const char *request)
{
    char line[8];
    printf("%s the server\n", request);
    fflush(stdout);
    require("input", fgets(line, sizeof line, stdin) != NULL, 1);
}

int main(int argc, char **argv)
{
    require("arguments", argc, 2);
    file_number = (uint32_t)atoi(argv[1]);
    int32_t salary = 1000;
    require("N2", call("N2", ' ', 1, &salary), 0);
    require("ET", end_transaction(), 0);
    require("L4", call("L4", ' ', 1, &salary), 0);
    salary = 2000;
    require("A1", call("A1", ' ', 1, &salary), 0);

    ask("kill");
    check("a lost server is 149", call("A1", ' ', 1, &salary), 149);
    check("an unreachable server is 148", end_transaction(), 148);

    ask("start");
    check("the lost transaction cannot be committed", end_transaction(), 9);
    check("the session goes on", call("L1", ' ', 1, &salary), 0);
    check("with what was committed", salary, 1000);
    require("CL", call("CL", ' ', 0, NULL), 0);
    return EXIT_SUCCESS;
}
