"""The rules that peers share. Nothing here touches a socket, a clock or a disk."""
