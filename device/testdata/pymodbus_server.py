"""Serves unit 7 with pymodbus. Arguments: the framing, and "port" or "host".

It prints where to connect. A register holds its address plus one, and a bit is
set at every third address. Addresses end at 2999.
"""

import asyncio
import os
import sys
import tty

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.device import ModbusDeviceIdentification
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer


def block(value):
    return ModbusSequentialDataBlock(0, [value(address) for address in range(3000)])


def null_modem():
    """The paths of two pseudo-terminals that are wired to each other."""
    ends = [os.openpty(), os.openpty()]
    for (master, slave), (other, _) in zip(ends, reversed(ends)):
        tty.setraw(slave)
        asyncio.get_running_loop().add_reader(master, lambda a, b: os.write(b, os.read(a, 1024)), master, other)
    return [os.ttyname(slave) for _, slave in ends]


async def main(framing, reach):
    framer = {"tcp": ModbusSocketFramer, "rtu": ModbusRtuFramer, "ascii": ModbusAsciiFramer}[framing]
    unit = ModbusSlaveContext(co=block(lambda a: a % 3 == 0), di=block(lambda a: a % 3 == 0),
                              hr=block(lambda a: a + 1), ir=block(lambda a: a + 1), zero_mode=True)
    context = ModbusServerContext({7: unit}, single=False)
    identity = ModbusDeviceIdentification({0: "Acme", 1: "M1", 2: "1.2"})
    if reach == "port":
        ours, target = null_modem()
        await ModbusSerialServer(context, framer, identity=identity, port=ours, baudrate=115200).start()
    else:
        server = ModbusTcpServer(context, framer, identity, ("127.0.0.1", 0))
        serving = asyncio.create_task(server.serve_forever())
        await asyncio.wait([serving, server.serving], return_when=asyncio.FIRST_COMPLETED)
        target = "%s:%d" % server.server.sockets[0].getsockname()
    print(target, flush=True)
    await asyncio.Event().wait()


asyncio.run(main(*sys.argv[1:]))
