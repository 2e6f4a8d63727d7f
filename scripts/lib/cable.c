/* cable NAME NAME: makes two taps that support 1G, 10G and 40G, and copies frames between them.
 * No stock program can give a tap its supported modes, and lowtide retunes only to those. */
#include <err.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/if_tun.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

static int make_tap(const char *name) {
    struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};
    snprintf(request.ifr_name, IFNAMSIZ, "%s", name);
    int tap = open("/dev/net/tun", O_RDWR);
    if (tap < 0 || ioctl(tap, TUNSETIFF, &request) < 0) err(1, "cannot make %s", name);

    struct ethtool_cmd settings = {
        .cmd = ETHTOOL_SSET,
        .supported = SUPPORTED_1000baseT_Full | SUPPORTED_10000baseT_Full | SUPPORTED_40000baseCR4_Full,
        .speed = SPEED_40000,
        .duplex = DUPLEX_FULL,
    };
    request.ifr_data = (void *)&settings;
    if (ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCETHTOOL, &request) < 0) err(1, "cannot set the modes of %s", name);
    return tap;
}

int main(int count, char **names) {
    if (count != 3) errx(2, "usage: cable NAME NAME");
    struct pollfd ends[2] = {{.fd = make_tap(names[1]), .events = POLLIN}, {.fd = make_tap(names[2]), .events = POLLIN}};
    if (daemon(0, 0) < 0) err(1, "cannot detach");
    char frame[2048];
    while (poll(ends, 2, -1) > 0) {
        for (int end = 0; end < 2; end++) {
            ssize_t length = ends[end].revents & POLLIN ? read(ends[end].fd, frame, sizeof frame) : 0;
            /* A tap that is down refuses the frame, which is then lost as on a real cable. */
            if (length > 0) write(ends[1 - end].fd, frame, length);
        }
        /* A tap that is down is always ready, with an error. */
        if ((ends[0].revents | ends[1].revents) & POLLERR) usleep(100000);
    }
    return 1;
}
