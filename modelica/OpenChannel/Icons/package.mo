within OpenChannel;
package Icons "Pictures that classes share"
  extends OpenChannel.Icons.Package;
end Icons;
