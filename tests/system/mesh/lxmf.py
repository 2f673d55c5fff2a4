"""What makes a `Peer` an LXMF client, with `me`, `inbox` and `write`."""

LXMF = """
import LXMF
router, inbox = LXMF.LXMRouter(storagepath=reticulum.configdir + "/lxmf"), []
me = router.register_delivery_identity(RNS.Identity())
router.register_delivery_callback(lambda message: inbox.append(message.content.decode()))

def write(to, text):
    identity = RNS.Identity.recall(bytes.fromhex(to))
    to = RNS.Destination(identity, RNS.Destination.OUT, RNS.Destination.SINGLE, "lxmf", "delivery")
    router.handle_outbound(LXMF.LXMessage(to, me, text, desired_method=LXMF.LXMessage.DIRECT))
"""
